"""One small log in many layouts, and a user who does as a message says."""

import datetime
import re
import shlex
import tomllib

import numpy as np

from obsdesign import ReadOptions

TIME_S = 5.0 * np.arange(24)
CHARGE_A = np.tile(np.repeat([0, -2.5, -1, 1.25, -4, -0.5], 2), 2)  # as cyclers sign it
VOLTS = np.round(3.9 + 0.025 * CHARGE_A - 2e-4 * np.arange(24), 4)
DATES = [datetime.datetime(2025, 3, 14, 10) + datetime.timedelta(seconds=t) for t in TIME_S]
ROWS = list(zip(TIME_S.tolist(), CHARGE_A.tolist(), VOLTS.tolist(), DATES, strict=True))


def hms(seconds):
    return f"{seconds // 3600:02.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:02.0f}"


def lines(header, row):
    """`row` makes a line of its number, time, current, voltage and date."""
    return "\n".join([*filter(None, [header]), *(row(n, *r) for n, r in enumerate(ROWS, 1))]) + "\n"


PLAIN = lines("Time (s),Current (A),Voltage (V)", lambda n, t, i, v, d: f"{t},{i},{v}")


def saved(folder, content, name="file.txt"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def assert_is_the_log(log, scale=1):
    np.testing.assert_allclose(log.time_s - log.time_s[0], TIME_S, atol=1e-3)
    np.testing.assert_allclose(log.current_a, -scale * CHARGE_A, rtol=1e-6)
    np.testing.assert_allclose(log.measurements[:, 0], VOLTS, rtol=1e-6)
    assert not log.sign_contradicted


def hints(message):
    """Each hint in a message: its flag as a shell passes it, and its key as TOML reads it."""
    found = re.findall(r'(--[a-z-]+ (?:"[^"]*"|\S+)) \(option (\S+ = (?:"[^"]*"|[^)]+))\)', message)
    return [(shlex.split(flag), ReadOptions(**tomllib.loads(key))) for flag, key in found]

"""A logger that goes off under load."""

from dataclasses import replace

import numpy as np

# How long the logger is off, for what share of that the load goes on, and whether it is on after.
GAPS = [(7200, 0, 0), (7200, 0, 1), (600, 0, 0), (600, 0, 1), (600, 1, 1), (600, 1, 0)]
GAPS += [(7200, 0.06, 0), (900, 0.5, 1)]
OFF, ROWS = [200, 201], 400


def steps_and_currents(step_s, load_a, gap_s, share, is_on):
    """The rows `OFF` are those that the logger misses."""
    steps_s, current_a = np.full(ROWS, step_s), np.full(ROWS, load_a)
    steps_s[OFF] = share * gap_s, (1 - share) * gap_s
    current_a[:20], current_a[OFF[1]], current_a[OFF[1] + 1 :] = 0, 0, is_on * load_a
    return steps_s, current_a


def without_gap_rows(log):
    columns = {name: values for name, values in vars(log).items() if isinstance(values, np.ndarray)}
    return replace(log, **{name: np.delete(v, OFF, axis=0) for name, v in columns.items()})

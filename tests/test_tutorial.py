"""The tutorial's commands run as written, and do what it says."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from cells import ROOT
from export_tools import need, shell

from obsdesign.fitting.sample_logs import CAPACITY_AH, DRIVES, FULL_V, sample_log

NUMBER = r"(\d+(?:\.\d+)?)"


def assert_quotes(output, quote):
    """The words are the same. Another solver release may move a figure a little."""
    parts = re.split(NUMBER, " ".join(quote.split()))
    found = re.search(NUMBER.join(map(re.escape, parts[::2])), " ".join(output.split()))
    assert found, output
    assert list(map(float, found.groups())) == pytest.approx(list(map(float, parts[1::2])), 0.05)


def test_the_tutorial_runs_as_written(cli, tmp_path, monkeypatch):
    for tool in ("cmake", "arm-none-eabi-gcc"):
        need(tool)
    monkeypatch.chdir(tmp_path)
    page, output = (ROOT / "docs" / "tutorial.md").read_text(), ""
    for language, block in re.findall(r"^```(\w*)\n(.*?)^```", page, re.S | re.M):
        if language == "c":
            (tmp_path / "task.c").write_text(block)
        elif language == "text":
            assert_quotes(output, block)
        else:
            assert language == "sh"
            output = ""
            for line in block.replace("\\\n", "").splitlines():
                program, *arguments = shlex.split(line)
                if program == "obsdesign":
                    status, printed, errors = cli(*arguments)
                    assert status == 0, printed + errors
                    output += printed
                else:
                    output += shell(tmp_path, "sh", "-c", line)

    truth = pd.read_csv("logs/mixed.csv")["Reference SOC / 1"]
    python, c = pd.read_csv("soc.csv"), pd.read_csv("soc-c.csv")
    for name in ("soc", "soc_low", "soc_high"):
        np.testing.assert_allclose(c[name], python[name], rtol=0, atol=1e-4)
    assert ((c.soc_low - 1e-5 <= truth) & (truth <= c.soc_high + 1e-5)).all()
    assert (tmp_path / "task.o").read_bytes()[18] == 40  # ELF's number for ARM


@pytest.mark.parametrize("drive", DRIVES)
def test_a_sample_log_is_a_whole_cycle_whose_reference_is_its_charge(drive):
    log = sample_log(drive)
    current_a, soc = log["Current / A"], log["Reference SOC / 1"]
    counted = 1 + np.cumsum(current_a)[:-1] / 3600 / CAPACITY_AH
    np.testing.assert_allclose(soc[1:], counted, rtol=0, atol=1e-4)
    assert soc.min() < 0.15 and soc[-1] > 0.999
    assert np.abs(current_a[-900:]).max() < 0.01
    assert log["Voltage / V"].max() == pytest.approx(FULL_V, abs=0.005)


def test_sample_logs_replace_no_file_unless_forced(cli, tmp_path):
    own = tmp_path / "mixed.csv"
    own.write_text("mine")
    for arguments, fix in [([tmp_path], "--force"), ([own, "--force"], "takes a folder")]:
        status, _, errors = cli("sample-logs", "-o", *arguments)
        assert status == 2 and fix in errors
    assert list(tmp_path.iterdir()) == [own] and own.read_text() == "mine"
    assert cli("sample-logs", "-o", tmp_path, "--force")[0] == 0
    assert own.read_text().startswith("Test Time / s,")

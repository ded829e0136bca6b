"""A table fitted to some logs of a cell holds on others, and not once 80 mV are added."""

import pandas as pd
import pytest
from dfn import DfnCell, cycle
from logged_cell import VOLTAGE, shifted

import obsdesign

# The drive's peak and the charge, as C-rates, and the lowest SOC.
TRAINING = [(2.0, 0.7, 0.08), (1.0, 0.3, 0.05), (1.5, 1.0, 0.1)]
HELD_OUT = [(1.6, 0.5, 0.12), (1.2, 0.8, 0.15)]


def assert_holds_and_notices_an_offset(table, logs):
    result = obsdesign.validate(table, logs)
    assert result.holds, [finding.describe() for finding in result.broken]
    tested = {finding.check for finding in result.findings if finding.status == "holds"}
    assert {"charge count", "voltage blocks, below", "running bound"} <= tested
    for log in logs:
        raised = obsdesign.validate(table, shifted(log, VOLTAGE, 0.08))
        assert "voltage blocks, above" in [finding.check for finding in raised.broken]


@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
def test_an_electrochemical_cell(chemistry):
    cell = DfnCell(chemistry)
    logs = [cell.log(cycle(seed, *use), seed) for seed, use in enumerate(TRAINING + HELD_OUT)]
    table = obsdesign.design(obsdesign.fit(logs[: len(TRAINING)]).spec)
    assert_holds_and_notices_an_offset(table, logs[len(TRAINING) :])


@pytest.mark.parametrize(
    ("name", "error_a", "tolerance"), [("a123", 0.0051, 0.03), ("panasonic", 0.006, 0.01)]
)
def test_a_measured_cell(shared, name, error_a, tolerance):
    folder = shared / "service" / name
    fit = obsdesign.fit(
        sorted(folder.glob("train/*.parquet")),
        current_error_a=error_a,
        current_error_share=0.005,
        capacity_tolerance=tolerance,
    )
    logs = [pd.read_parquet(path) for path in folder.glob("test/*.parquet")]
    assert_holds_and_notices_an_offset(obsdesign.design(fit.spec), logs)

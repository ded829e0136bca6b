"""What only the health family's exports do."""

import numpy as np
import pytest
from export_cases import HEALTH, designed, health_spec, over
from export_drivers import Health, HealthBySteps, pulses
from export_tools import read_sheets

from obsdesign.health import HealthFlag


def test_float32_finds_no_contradiction_in_very_exact_readings(maker):
    health = {"resistance_range": (1, 1.011), "end_of_life": 1.011, "filter_s": 1.0}
    spec = health_spec(errors={"voltage_v": 2e-6}, health=health)
    case = designed(Health, "exact", lambda: spec)
    rows, current_a = case.steady_rows(900, 0.0, 0.0), pulses(5.0, 900, (1, 1))
    soc = 0.5 - (np.cumsum(current_a) - current_a) / 7200
    rows[:, 1], rows[:, 2] = current_a, 3 + soc - 1.004 * 0.02 * current_a
    results = maker("c", case)().run(rows)
    assert not (results["flags"] & HealthFlag.CONTRADICTION).any()
    assert results["voltage_rms_v"].max() <= case.table.claim.voltage_rms_bound_v


@pytest.mark.parametrize("side", [-1, 1])
def test_float32_keeps_the_truth_between_ends_that_all_but_touch_it(maker, side):
    health = {"proof": "steps", "resistance_error": 0.01}
    spec = health_spec(cell={"capacity_ah": 1e6}, errors={"voltage_v": 1e-5}, health=health)
    case = designed(HealthBySteps, "exact", lambda: spec)
    rows = case.steady_rows(3000, 0.0, 0.0)
    current_a = np.random.default_rng(0).uniform(4, 5, 3000) * (-1.0) ** np.arange(3000)
    rows[:, 1], rows[:, 2] = (
        current_a,
        3.5 - 1.3 * 0.02 * current_a + side * 1e-5 * np.sign(current_a),
    )
    results = maker("c", case)().run(rows)
    gaps = 1.3 - results["resistance_ratio_low"], results["resistance_ratio_high"] - 1.3
    assert 0 < np.min(gaps) < 1e-4


@over(HEALTH.values())
def test_the_csv_says_what_its_figures_mean(tmp_path, case):
    assert any("SOC certificate" in row["value"] for row in read_sheets(case, tmp_path)["about"])

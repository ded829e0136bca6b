"""Cells from thevenin's objects, against thevenin's own simulation."""

import math

import numpy as np
import pytest
from other_tools import PROFILE, need_package, our_voltage, profile_a

import obsdesign
from obsdesign import InputError

PARAMETERS = {
    "num_RC_pairs": 2,
    "soc0": 0.6,
    "capacity": 5.0,
    "ce": 0.97,
    "gamma": 0.0,
    "mass": 0.07,
    "isothermal": False,
    "Cp": 900.0,
    "T_inf": 293.15,
    "h_therm": 15.0,
    "A_therm": 0.01,
    "ocv": lambda soc: 3.5 + 0.6 * soc + 0.05 * math.log(soc),
    "M_hyst": lambda soc: 0.004 + 0.002 * soc,
    "R0": lambda soc, kelvin: (0.012 - 0.004 * soc) * math.exp(2500 * (1 / kelvin - 1 / 298)),
    "R1": lambda soc, kelvin: 0.008 * (1 + math.exp(-5 * soc)) * (298 / kelvin) ** 6,
    "C1": lambda soc, kelvin: 800 + 900 * soc + 10 * (kelvin - 298),
    "R2": lambda soc, kelvin: 0.004 if soc > 0.5 else 0.006 - 0.004 * soc,
    "C2": lambda soc, kelvin: 2e4,
}


@pytest.fixture
def thevenin():
    return need_package("thevenin")


def gap_v(thevenin, simulation, imported, peak_a, soc):
    experiment = thevenin.Experiment(rtol=1e-9, atol=1e-10)
    for seconds, share in PROFILE:
        experiment.add_step("current_A", share * peak_a, np.arange(seconds + 1.0))
    solution = simulation.run(experiment)
    steps = [solution.get_steps(index).vars for index in range(len(PROFILE))]
    volts, kelvin = (
        np.concatenate([step[name][:-1] for step in steps])
        for name in ("voltage_V", "temperature_K")
    )
    gap = np.abs(our_voltage(imported, profile_a(peak_a), soc, kelvin - 273.15) - volts).max()
    print(f"gap {1e3 * gap:.3f} mV, reported {imported.added_error_v}, {np.ptp(kelvin):.1f} K")
    return gap


def test_a_heating_cell_with_varying_pairs_matches_within_a_millivolt(thevenin):
    simulation = thevenin.Simulation(PARAMETERS)
    imported = obsdesign.from_thevenin(simulation, max_discharge_a=8, max_charge_a=8)
    assert imported.spec.tolerances == obsdesign.Tolerances()
    assert imported.spec.cell.coulombic_efficiency == 0.97
    gap = gap_v(thevenin, simulation, imported, 8.0, 0.6)
    assert gap <= min(1e-3, imported.added_error_v["tabulation"])


@pytest.mark.filterwarnings("ignore:.*default parameter file")
def test_the_stock_cell_matches_within_a_millivolt_and_designs(thevenin):
    simulation = thevenin.Simulation()
    imported = obsdesign.from_thevenin(simulation, soc_range=(0.1, 1.0))
    assert gap_v(thevenin, simulation, imported, 75.0, 1.0) <= 1e-3
    assert obsdesign.design(imported.spec).claim.soc_error_bound < 0.2


def test_hysteresis_is_followed(thevenin):
    simulation = thevenin.Simulation(PARAMETERS | {"gamma": 80.0, "M_hyst": lambda z: 0.05 * z})
    imported = obsdesign.from_thevenin(simulation, temperature_range_c=(20, 30))
    left_v = imported.spec.tolerances.hysteresis_v
    gap = gap_v(thevenin, simulation, imported, 5.0, 0.6)
    assert imported.spec.cell.hysteresis.charge_ah == pytest.approx(5 / 80, rel=0.02)
    assert gap <= left_v + imported.added_error_v["tabulation"] < 0.05 / 10


def test_a_resistance_that_varies_at_one_time_constant_becomes_polarisation(thevenin):
    def r1(soc, kelvin):
        return 0.01 * (1 + 2 * math.exp(-4 * soc))

    simulation = thevenin.Simulation(PARAMETERS | {"R1": r1, "C1": lambda *at: 15 / r1(*at)})
    imported, plain = (obsdesign.from_thevenin(simulation, plain=plain) for plain in (False, True))
    assert [term.tau_s for term in imported.spec.cell.polarisation] == [15]
    assert len(imported.spec.cell.rc) == 1 and not plain.spec.version_2_keys
    added_v = sum(imported.added_error_v.values())
    assert imported.spec.errors.voltage_v == pytest.approx(0.01 + added_v)
    assert gap_v(thevenin, simulation, imported, 5.0, 0.6) <= added_v < 0.0025
    bound, plain_bound = (obsdesign.design(i.spec).claim.soc_error_bound for i in (imported, plain))
    assert bound < plain_bound / 2


def test_a_plain_import_makes_hysteresis_a_tolerance(thevenin):
    simulation = thevenin.Simulation(PARAMETERS | {"gamma": 80.0})
    imported = obsdesign.from_thevenin(simulation, temperature_range_c=(20, 30), plain=True)
    assert imported.spec.tolerances.hysteresis_v == pytest.approx(0.006)
    assert 0.004 < gap_v(thevenin, simulation, imported, 5.0, 0.6) < 0.006


def test_a_prediction_serves_too_and_faults_are_named(thevenin):
    prediction = thevenin.Prediction(PARAMETERS | {"isothermal": True})
    with pytest.raises(InputError, match="ocv is nan at SOC 0,"):
        obsdesign.from_thevenin(prediction, soc_range=(0, 1))
    prediction.R0 = lambda soc: 0.01
    with pytest.raises(InputError, match="R0 must be a function of SOC and kelvin"):
        obsdesign.from_thevenin(prediction)


def test_files_are_never_read(cli, tmp_path):
    path = tmp_path / "params.yaml"
    path.write_text("ocv: !eval |\n  lambda soc: 3 + soc\n")
    with pytest.raises(InputError, match="never read"):
        obsdesign.from_thevenin(path)
    with pytest.raises(InputError, match="got dict"):
        obsdesign.from_thevenin(PARAMETERS)
    status, _, error = cli("import", path, "-o", tmp_path / "out")
    assert status == 2 and "never read" in error

"""Cells from PyBaMM's and PyBOP's values, against PyBaMM's own simulation."""

import json
import sys

import numpy as np
import pytest
from cells import ROOT
from other_tools import PROFILE, need_package, our_voltage, profile_a

import obsdesign
from obsdesign import InputError

LINE = {"polynomial": [3.2, 0.9]}
NUMBERS = {"Cell capacity [A.h]": 5, "R0 [Ohm]": 0.01, "R1 [Ohm]": 0.02, "C1 [F]": 1500}


@pytest.fixture
def pybamm():
    return need_package("pybamm")


@pytest.fixture
def values(pybamm):
    values = pybamm.ParameterValues("ECM_Example")
    values.update({"Initial SoC": 0.6, "Lower voltage cut-off [V]": 2.0})
    return values


def add(values, more):
    return type(values)(dict(values.items()) | more)


def gap_v(pybamm, values, imported, peak_a=100.0, options=None):
    """The largest distance from PyBaMM's voltage, with its thermal model running."""
    values = add(values, {"Current function [A]": "[input]"})
    solver = pybamm.IDAKLUSolver(rtol=1e-9, atol=1e-10)
    model = pybamm.equivalent_circuit.Thevenin(options=options)
    simulation = pybamm.Simulation(model, parameter_values=values, solver=solver)
    volts, degrees = [], []
    for seconds, share in PROFILE:
        inputs, times_s = {"Current function [A]": share * peak_a}, np.arange(seconds + 1.0)
        step = simulation.step(seconds, inputs=inputs, t_interp=times_s, save=False)
        volts.append(step["Voltage [V]"].entries[:-1])
        degrees.append(step["Cell temperature [degC]"].entries[:-1])
    degrees = np.concatenate(degrees)
    low_c, high_c = imported.spec.operation.temperature_range_c
    assert low_c <= degrees.min() < degrees.max() - 0.5 < high_c - 0.5
    ours = our_voltage(imported, profile_a(peak_a), 0.6, degrees)
    gap = np.abs(ours - np.concatenate(volts)).max()
    print(f"gap {1e3 * gap:.3f} mV, reported {imported.added_error_v}")
    return gap


def test_the_stock_example_matches_within_a_millivolt(pybamm, values):
    imported = obsdesign.from_pybamm(values)
    added_v = sum(imported.added_error_v.values())
    assert gap_v(pybamm, values, imported) <= min(1e-3, added_v)
    assert imported.added_error_v["dependence on current"] > 1e-4
    assert imported.spec.errors.voltage_v == pytest.approx(0.01 + added_v)
    assert any("self-heating" in note for note in imported.notes)
    assert any("defaults" in note and "max_charge_a = 100.0" in note for note in imported.notes)


def varying(pybamm, values):
    def r1(degrees, amps, soc):
        return 6e-4 * (1 + 2 * pybamm.exp(-6 * soc)) * pybamm.exp(-0.03 * (degrees - 25))

    return add(
        values,
        {
            "R0 [Ohm]": lambda degrees, amps, soc: 5e-4 - 4e-6 * degrees + 2e-4 * (soc - 0.6) ** 2,
            "R1 [Ohm]": r1,
            "C1 [F]": lambda degrees, amps, soc: 2e4 * (0.5 + soc) + 300 * degrees,
            "R2 [Ohm]": 3e-4,
            "tau2 [s]": 120.0,
            "C2 [F]": pybamm.Parameter("tau2 [s]") / pybamm.Parameter("R2 [Ohm]"),  # as in PyBOP
            "Element-2 initial overpotential [V]": 0,
        },
    )


def test_pairs_that_vary_match_within_a_millivolt(pybamm, values):
    values = varying(pybamm, values)
    imported = obsdesign.from_pybamm(values, max_discharge_a=150, max_charge_a=150)
    first, second = imported.spec.cell.rc
    assert first.c_farad.soc and first.c_farad.temperature_c
    assert (second.r_ohm, second.tau_s) == (3e-4, 120.0)
    assert list(imported.added_error_v) == ["tabulation"]
    gap = gap_v(pybamm, values, imported, 150.0, {"number of rc elements": 2})
    assert gap <= min(1e-3, imported.added_error_v["tabulation"])


@pytest.mark.parametrize(
    ("more", "options", "cause"),
    [
        ({"Diffusion time constant [s]": 200}, {"diffusion element": "true"}, "the diffusion"),
        ({"R1 [Ohm]": lambda t, amps, z: 6e-4 - 1.5e-6 * amps}, None, "dependence on current"),
    ],
)
def test_what_the_cell_cannot_hold_is_measured(pybamm, values, more, options, cause):
    values = add(values, more)
    imported = obsdesign.from_pybamm(values, soc_range=(0.3, 0.65), temperature_range_c=(24, 30))
    gap, added_v = gap_v(pybamm, values, imported, options=options), imported.added_error_v
    assert max(added_v, key=added_v.get).startswith(cause)
    assert 2e-3 < gap <= sum(added_v.values()) <= 4 * gap


def test_pybamms_json_reads_as_its_values_do(pybamm, values, tmp_path):
    knots = np.linspace(0, 1, 6)

    def ocv(soc):
        return pybamm.Interpolant(knots, 3 + knots**0.5, soc, interpolator="cubic")

    conditions = {"name": "same", "temperature_range_c": (20, 30)}
    for subject in (values, add(varying(pybamm, values), {"Open-circuit voltage [V]": ocv})):
        subject.to_json(str(tmp_path / "values.json"))
        stored = obsdesign.from_pybamm(tmp_path / "values.json", **conditions)
        live = obsdesign.from_pybamm(subject, **conditions)
        ours, theirs = (our_voltage(i, profile_a(100), 0.6, 23.0) for i in (stored, live))
        assert ours == pytest.approx(theirs, abs=1e-6)
        assert stored.added_error_v == pytest.approx(live.added_error_v, abs=2e-6)


def test_values_that_cannot_be_evaluated_are_refused(pybamm, values):
    for more, message in [
        ({"R0 [Ohm]": "[input]"}, "put in the fitted values"),
        ({"R0 [Ohm]": lambda soc: 0.01}, r"function of \(temperature_c, current_a, soc\)"),
        ({"R1 [Ohm]": lambda t, amps, soc: 1e-3 * (0.5 - soc)}, r"'R1 \[Ohm\]' is -.* at SOC 0.5"),
    ]:
        with pytest.raises(InputError, match=message):
            obsdesign.from_pybamm(add(values, more))
    with pytest.raises(InputError, match="Electrochemical"):
        obsdesign.from_pybamm(pybamm.ParameterValues("Chen2020"))
    notes = obsdesign.from_pybamm(values, temperature_range_c=(45, 55)).notes
    assert any("from -20 to 50 only" in note for note in notes)


def test_the_manuals_example_runs(pybamm, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, names = (ROOT / "docs" / "importing.md").read_text(), {}
    exec(page.partition("```py\n")[2].partition("```")[0], names)
    assert names["table"].claim.soc_error_bound < 0.1
    assert obsdesign.Spec.from_file("my-cell/design.toml") == names["imported"].spec


def stored(tmp_path, data):
    path = tmp_path / "fit.json"
    path.write_text(data if isinstance(data, str) else json.dumps(data))
    return path


def test_a_fit_with_time_constants_needs_no_pybamm(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pybamm", None)
    path = stored(tmp_path, NUMBERS | {"R2 [Ohm]": 0.03, "tau2 [s]": 200})
    imported = obsdesign.from_pybamm(path, ocv=LINE)
    assert [(p.r_ohm, p.tau_s) for p in imported.spec.cell.rc] == [(0.02, 30), (0.03, 200)]
    assert not imported.added_error_v and not imported.spec.uses_temperature
    assert len(obsdesign.from_pybamm(path, ocv=LINE, rc_pairs=1).spec.cell.rc) == 1
    with pytest.raises(InputError, match=r"install obsdesign\[pybamm\]"):
        obsdesign.from_pybamm(NUMBERS)


def node(kind, **fields):
    return {"$type": f"pybamm.{kind}", **fields}


@pytest.mark.parametrize(
    ("data", "keywords", "message"),
    [
        (NUMBERS, {"ocv": None}, "--ocv FILE"),
        (NUMBERS, {"ocv": {"polynomial": [3.3]}}, "does not change with SOC"),
        (NUMBERS, {"ocv": {"soc": [0.2, 1], "values": [3, 4]}}, "OCV table.* at SOC 0.05"),
        (NUMBERS, {"rc_pairs": 2}, "rc_pairs from 0 to 1"),
        (NUMBERS, {"soc_range": (5, 95)}, "as fractions"),
        (NUMBERS, {"temperature_range_c": (283, 313)}, "in degC"),
        (NUMBERS, {"max_charge": 3}, "did you mean 'max_charge_a'"),
        (NUMBERS, {"max_charge_a": float("nan")}, "max_charge_a"),
        (NUMBERS | {"tau1 [s]": 5}, {}, "remove the one that was not fitted"),
        (NUMBERS | {"R2 [Ohm]": 1}, {}, "RC pair 2 needs"),
        (NUMBERS | {"R5 [Ohm]": 1}, {}, "5 RC pairs"),
        (NUMBERS | {"C1 [F]": 0}, {}, "above zero"),
        (NUMBERS | {"R0 [Ohm]": float("inf")}, {}, "must be finite"),
        (NUMBERS | {"R0 [Ohm]": "[function]r0"}, {}, "no number or expression"),
        (NUMBERS | {"R0 [Ohm]": True}, {}, "no number or expression"),
        (NUMBERS | {"R0 [Ohm]": node("Parameter", name="R0 [Ohm]")}, {}, "circular"),
        (NUMBERS | {"R0 [Ohm]": node("Erf", children=[1])}, {}, "'Erf' is not supported"),
        (NUMBERS | {"R0 [Ohm]": node("Exp", children=[1, 1])}, {}, "2 operands"),
        (NUMBERS | {"Cell capacity [A.h]": -5}, {}, "above zero, in Ah"),
        ({"Header": {"BPX": 0.4}}, {}, "BPX"),
        ('{"R0 [Ohm]": 1, "R0 [Ohm]": 2}', {}, "appears twice"),
        ("[" * 100_000, {}, "not valid JSON"),
        ("[1]", {}, "parameters by name"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_bad_values_are_refused_in_plain_words(tmp_path, data, keywords, message):
    with pytest.raises(InputError, match=message):
        obsdesign.from_pybamm(stored(tmp_path, data), **{"ocv": LINE} | keywords)


def test_pybops_file_reaches_a_verified_table_in_two_commands(shared, cli, tmp_path):
    tables = shared / "files" / "tables"
    command = ["import", tables / "pybop" / "initial_ecm_parameters.json", "-o", tmp_path]
    status, _, error = cli(*command)
    assert status == 2 and "--ocv" in error and not list(tmp_path.iterdir())
    command += ["--ocv", tables / "pybamm" / "ecm_example_ocv.csv", "--max-charge-a", 2]
    status, output, _ = cli(*command)
    assert status == 0 and "All 2 RC pairs" in output
    text = (tmp_path / "design.toml").read_text()
    assert "# DEFAULT: put in your own.\nmax_discharge_a = 5.0\nmax_charge_a = 2.0\n" in text
    assert cli("design", tmp_path / "design.toml", "-o", tmp_path)[0] == 0
    table = obsdesign.load(tmp_path / "gains.json")
    assert [(p.r_ohm, p.tau_s) for p in table.model.cell.rc] == [(2e-4, 2), (3e-4, 1.5)]
    assert obsdesign.verify(table).soc_error_bound < 0.1
    assert cli(*command, "--name", "other")[0] == 2
    assert cli(*command, "--name", "other", "--force")[0] == 0

"""The FMU, as FMPy validates, compiles and runs it."""

import os
import re
import sys
import zipfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import fmpy
import numpy as np
import pytest
from cells import ROOT
from export_cases import CELLS, HEALTH, LEARNING, ODDLY_NAMED, PACKS, over
from export_drivers import Health, Pack, pulses
from export_tools import STRICT, need, run_reference, shell
from fmpy.build import build_platform_binary
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu

import obsdesign
from obsdesign import Flag, health, pack
from obsdesign.files import logs

CELL = CELLS["temperature"]
FAMILIES = [LEARNING, PACKS["groups"], HEALTH["steps"]]
OTHER_SIGNATURES = [CELLS["lfp-force"], PACKS["small"], PACKS["plain"]]
HEADERS = Path(fmpy.__file__).parent / "c-code"


@pytest.fixture(scope="module")
def fmu_of(tmp_path_factory):
    """A function from a case to its FMU."""
    need("gcc")
    return cache(
        lambda case: obsdesign.export(case.table, tmp_path_factory.mktemp("fmu"), to="fmu")[0]
    )


def variables(fmu, causality):
    listed = fmpy.read_model_description(fmu).modelVariables
    return {variable.name: variable for variable in listed if variable.causality == causality}


def drive(case, count=1500):
    """A simulated log, and its columns as the FMU's inputs."""
    table, operation = case.table, case.table.model.operation
    current_a = 0.4 * pulses(operation.max_charge_a, count) + 0.1 * operation.max_charge_a
    family = pack if isinstance(case, Pack) else health if isinstance(case, Health) else obsdesign
    log = family.simulate(table, current_a=current_a, initial_soc=0.55)
    inputs = {"time": log[logs.TIME], "current_a": -log[logs.CURRENT]}  # a log has the other sign
    voltages = log.filter(regex=r"(?i)voltage").to_numpy().T
    temperatures = log.filter(regex=r"(?i)temperature").to_numpy().T
    if isinstance(case, Pack):
        inputs |= {f"voltages_v[{n}]": column for n, column in enumerate(voltages, start=1)}
    else:
        inputs["voltage_v"] = voltages[0]
    if len(temperatures) > 1:
        inputs |= {f"temperatures_c[{n}]": column for n, column in enumerate(temperatures, start=1)}
    elif len(temperatures) == 1:
        inputs["temperature_c"] = temperatures[0]
    for name in getattr(table.model, "sensors", ()):
        inputs[f"sensor_{name}"] = log.filter(regex=f"(?i){name}").to_numpy()[:, 0]
    return log, np.rec.fromarrays(list(inputs.values()), names=list(inputs))


def simulate(fmu, inputs, step_s, **parameters):
    """The outputs at the start, and after each step."""
    return fmpy.simulate_fmu(
        str(fmu),
        input=inputs,
        start_time=inputs["time"][0],
        stop_time=inputs["time"][-1] + step_s,
        output_interval=step_s,
        start_values=parameters,
    )


def replayed(case, log, initial_soc):
    """What `replay` gives, by the names of the FMU's outputs."""
    run = obsdesign.replay(case.table, log, initial_soc=initial_soc)
    if isinstance(case, Health):
        names = ["soc", "resistance_ohm", "resistance_ratio_low", "resistance_ratio_high"]
        names += ["resistance_ratio", "state_of_health", "flags"]
    else:
        names = ["soc_error_bound", "flags"] if isinstance(case, Pack) else case.fields
    columns = {name: np.nan_to_num(getattr(run, name), nan=-1) for name in names}
    if isinstance(case, Pack):
        columns |= {f"soc_{side}": soc for side, soc in run.socs.items()}
        columns |= {f"cell_{side}": cell for side, cell in run.cells.items()}
        for stem, ends in zip(["soc", "soc_max"], run.intervals.values(), strict=False):
            columns |= {f"{stem}_low": ends[0], f"{stem}_high": ends[1]}
    return columns


def assert_matches_replay(case, fmu, initial_soc):
    log, inputs = drive(case)
    parameters = {} if initial_soc is None else {"initial_soc": initial_soc}
    results = simulate(fmu, inputs, case.table.model.operation.sample_time_s, **parameters)[1:]
    np.testing.assert_allclose(results["sampled_at_s"], inputs["time"], atol=1e-9)
    expected = replayed(case, log, initial_soc)
    assert np.count_nonzero(expected["flags"] & Flag.PAUSED) < len(log) / 2
    for name, column in expected.items():
        np.testing.assert_allclose(results[name], column, rtol=0, atol=1e-4, err_msg=name)


@contextmanager
def instance(fmu, folder, **parameters):
    """An FMU that is ready to step, and the value references by name."""
    described = fmpy.read_model_description(fmu)
    names = {variable.name: variable.valueReference for variable in described.modelVariables}
    running = fmpy.instantiate_fmu(fmpy.extract(fmu, folder), described)
    try:
        running.setupExperiment(startTime=0.0)
        running.setReal([names[name] for name in parameters], list(parameters.values()))
        running.enterInitializationMode()
        running.exitInitializationMode()
        yield running, names
    finally:
        running.freeInstance()


@over([*FAMILIES, *OTHER_SIGNATURES])
def test_it_is_valid_and_its_binary_matches_replay(fmu_of, case):
    assert validate_fmu(str(fmu_of(case))) == []
    assert_matches_replay(case, fmu_of(case), 0.6)


@over(FAMILIES)
def test_fmpy_compiles_its_sources_and_they_match_replay(fmu_of, tmp_path, monkeypatch, case):
    need("make")
    # FMPy brings CMake, which lies beside Python.
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    fmpy.extract(fmu_of(case), tmp_path, include=lambda name: not name.startswith("binaries"))
    build_platform_binary(tmp_path, cmake_options={"CMAKE_C_FLAGS:STRING": " ".join(STRICT)})
    assert_matches_replay(case, tmp_path, None)


def test_it_holds_the_c_export_and_repeats_its_bytes(cli, fmu_of, tmp_path):
    (tmp_path / "gains.json").write_text(CELL.table.to_json())
    status, out, _ = cli("export", tmp_path / "gains.json", "--to", "fmu", "-o", tmp_path)
    assert status == 0 and "no binary" not in out
    assert (tmp_path / "soc_observer.fmu").read_bytes() == fmu_of(CELL).read_bytes()
    obsdesign.export(CELL.table, tmp_path / "c", to="c")
    with zipfile.ZipFile(fmu_of(CELL)) as archive:
        assert {entry.date_time[0] for entry in archive.infolist()} == {1980}
        for name in ("soc_observer.c", "soc_observer.h", "soc_tables.h"):
            assert archive.read(f"sources/{name}") == (tmp_path / "c" / name).read_bytes()


def test_its_library_shows_every_function_of_the_standard_and_hides_the_step(fmu_of, tmp_path):
    fmpy.extract(fmu_of(CELL), tmp_path)
    (library,) = tmp_path.glob("binaries/*/soc_observer.*")
    shown = set(shell(tmp_path, need("nm"), "-D", "--defined-only", library).split())
    declared = re.findall(r"FMI2_Export (fmi2\w+)TYPE", (HEADERS / "fmi2Functions.h").read_text())
    first, last = map(declared.index, ["fmi2EnterEventMode", "fmi2GetNominalsOfContinuousStates"])
    del declared[first : last + 1]  # those of model exchange
    assert len(declared) == 34 and set(declared) <= shown
    assert not shown & {"soc_init", "soc_step"}


def test_variables_carry_units_and_the_description_the_claim(fmu_of):
    fmu, verdict = fmu_of(LEARNING), obsdesign.verify(LEARNING.table)
    described = fmpy.read_model_description(fmu)
    for text in (verdict.summary, *verdict.assumptions, LEARNING.table.sha256, "DISCHARGES"):
        assert text in described.description
    assert float(described.defaultExperiment.stepSize) == 1.0
    units = {name: variable.unit for name, variable in variables(fmu, "input").items()}
    assert units == {"current_a": "A", "voltage_v": "V", "temperature_c": "degC"}
    outputs = variables(fmu, "output")
    assert (outputs["soc"].unit, outputs["capacity_low_ah"].unit) == ("1", "A.h")
    assert outputs["soc_high"].description == "the true SOC is at most this"
    bases = {unit.name: unit.baseUnit for unit in described.unitDefinitions}
    assert (bases["A.h"].factor, bases["degC"].offset, bases["V"].s) == (3600, 273.15, -3)
    assert variables(fmu_of(HEALTH["steps"]), "output")["resistance_ohm"].unit == "Ohm"
    assert variables(fmu_of(CELLS["lfp-force"]), "input")["sensor_force"].unit == "N"


def test_shorter_steps_change_nothing_and_the_start_may_be_late(fmu_of):
    step_s, (_, inputs) = CELL.table.model.operation.sample_time_s, drive(CELL, 200)
    whole = simulate(fmu_of(CELL), inputs, step_s)[1:]
    inputs["time"] += 1e5
    tenths = fmpy.simulate_fmu(
        str(fmu_of(CELL)),
        input=inputs,
        start_time=1e5,
        stop_time=inputs["time"][-1] + step_s,
        output_interval=step_s / 10,
    )[1:]
    assert len(tenths) > 1900
    for name, column in {"soc": whole["soc"], "sampled_at_s": inputs["time"]}.items():
        held = np.repeat(column, 10)[: len(tenths)]
        np.testing.assert_allclose(tenths[name], held, rtol=0, atol=1e-6)
    assert not tenths["flag_time_step"].any()


@pytest.mark.parametrize(("share", "gap"), [(3.0, 3.0), (0.3, 0.9), (0.7, 0.7), (1.01, 1.01)])
def test_other_steps_pass_the_true_time_and_are_flagged_outside_the_jitter(
    fmu_of, capsys, share, gap
):
    step_s = CELL.table.model.operation.sample_time_s
    rows = CELL.steady_rows(20, 1.0, 3.7)
    rows[:, 0] = gap * step_s
    inputs = np.rec.fromarrays(
        [gap * step_s * np.arange(20), *rows.T[1:]], names="time,current_a,voltage_v,temperature_c"
    )
    results = simulate(fmu_of(CELL), inputs, share * step_s, initial_soc=0.6)[1:]
    instants, firsts = np.unique(results["sampled_at_s"], return_index=True)
    np.testing.assert_allclose(instants, inputs["time"])
    expected = run_reference(CELL, rows, 0.6)
    for name in CELL.fields:
        np.testing.assert_allclose(results[name][firsts], expected[name], rtol=0, atol=1e-5)
    is_covered = share == 1.01
    assert np.all(results["flag_time_step"][firsts[1:]] != is_covered)
    assert results["flag_unproved"][-1] != is_covered
    assert capsys.readouterr().out.count("communication step of") == (not is_covered)


@pytest.mark.parametrize(
    ("left_out", "flag"),
    [("current_a", "bad_current"), ("voltage_v", "bad_reading"), ("temperature_c", "bad_reading")],
)
def test_an_unconnected_input_is_missing(fmu_of, left_out, flag):
    _, inputs = drive(CELL, 5)
    connected = inputs[[name for name in inputs.dtype.names if name != left_out]]
    assert simulate(fmu_of(CELL), connected, 1.0)[f"flag_{flag}"].all()
    assert not simulate(fmu_of(CELL), inputs, 1.0)[f"flag_{flag}"][1:].any()


def test_a_initial_capacity_is_taken_as_the_observer_takes_it(fmu_of):
    nominal_ah = LEARNING.table.model.cell.capacity_ah
    low_ah, high_ah = 0.97 * nominal_ah, 0.99 * nominal_ah
    _, inputs = drive(LEARNING, 3)
    carried = {"initial_capacity_low_ah": low_ah, "initial_capacity_high_ah": high_ah}
    results = simulate(fmu_of(LEARNING), inputs, 1.0, initial_soc=0.6, **carried)
    assert (results["soc"][0], results["flag_bad_reading"][0]) == (pytest.approx(0.6), True)
    observer = obsdesign.Observer(
        LEARNING.table, initial_soc=0.6, initial_capacity_ah=(low_ah, high_ah)
    )
    expected = observer.step(**{name: inputs[name][0] for name in inputs.dtype.names[1:]})
    for name in ("capacity_low_ah", "capacity_high_ah"):
        assert results[name][1] == pytest.approx(getattr(expected, name), abs=1e-5)
    assert results["capacity_high_ah"][1] < 1.05 * nominal_ah


@pytest.mark.parametrize(
    "parameters",
    [
        {"initial_soc": 70.0},
        {"initial_soc": np.nan},
        {"initial_capacity_low_ah": 2.0},
        {"initial_capacity_low_ah": 2000.0, "initial_capacity_high_ah": 2100.0},
    ],
)
def test_a_bad_parameter_is_named(fmu_of, tmp_path, capsys, parameters):
    refused = pytest.raises(FMICallException, match="ExitInitializationMode")
    with refused, instance(fmu_of(LEARNING), tmp_path, **parameters):
        pass
    assert next(iter(parameters)) in capsys.readouterr().out


def test_a_restored_state_repeats_the_run_and_misuse_is_refused(fmu_of, tmp_path):
    _, inputs = drive(LEARNING, 90)
    with instance(fmu_of(LEARNING), tmp_path, initial_soc=0.3) as (running, names):

        def run(rows):
            for time_s, *values in rows.tolist():
                running.setReal([names[name] for name in inputs.dtype.names[1:]], values)
                running.doStep(time_s, 1.0)
            return running.getReal([names[name] for name in ("soc", "soc_low", "sampled_at_s")])

        early = run(inputs[:30])
        saved = running.getFMUstate()
        late = run(inputs[30:])
        for misuse in (
            lambda: run(inputs[30:]),
            lambda: running.doStep(90.0, 0.0),
            lambda: running.setReal([names["initial_soc"]], [0.5]),
            lambda: running.setReal([names["soc"]], [0.5]),
            lambda: running.getReal([999]),
            lambda: running.getInteger([999]),
            lambda: running.getBoolean([3]),
            running.enterInitializationMode,
        ):
            with pytest.raises(FMICallException):
                misuse()
        running.setFMUstate(saved)
        assert run(inputs[:0]) == early != late == run(inputs[30:])
        running.freeFMUstate(saved)
        running.reset()
        assert running.getReal([names["initial_soc"]]) == [-1]
        with pytest.raises(FMICallException):
            run(inputs)


@pytest.mark.parametrize("compiler", [None, "#!/bin/sh\necho no licence >&2; exit 1\n"])
def test_without_a_working_compiler_it_holds_sources_and_says_so(
    cli, tmp_path, monkeypatch, compiler
):
    if compiler:
        (tmp_path / "cc").write_text(compiler)
        (tmp_path / "cc").chmod(0o755)
    (tmp_path / "gains.json").write_text(CELL.table.to_json())
    monkeypatch.setenv("PATH", str(tmp_path))
    status, out, _ = cli(
        "export", tmp_path / "gains.json", "--to", "fmu", "-o", tmp_path, "--prefix", "bms"
    )
    assert status == 0 and "fmpy compile bms_observer.fmu" in out
    assert ("no licence" if compiler else "none of cc") in out
    assert validate_fmu(str(tmp_path / "bms_observer.fmu")) == []
    assert fmpy.supported_platforms(tmp_path / "bms_observer.fmu") == ["c-code"]


def test_a_name_and_a_unit_stay_text(tmp_path):
    name = ODDLY_NAMED[0].table.name + '\ufffe"/><script>&amp;]]>'
    table = ODDLY_NAMED[0].table.model_copy(update={"name": name})
    (fmu,) = obsdesign.export(table, tmp_path, to="fmu")
    assert validate_fmu(str(fmu)) == []
    text = fmpy.read_model_description(fmu).description
    assert 'é\\u2028😀\\u0000 \\\\ufffe"/><script>&amp;]]>' in text
    assert variables(fmu, "input")["sensor_gauge"].unit == "=*/\\n\\"
    with zipfile.ZipFile(fmu) as archive:
        assert b"&lt;script&gt;&amp;amp;" in archive.read("documentation/index.html")


def test_a_general_model_is_refused(cli, tmp_path):
    gains = ROOT / "tests" / "released" / "v1-system.json"
    status, _, err = cli("export", gains, "--to", "fmu", "-o", tmp_path / "out")
    assert status == 2 and "your functions" in err
    assert not (tmp_path / "out").exists()

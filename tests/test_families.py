"""What the observer families share: how each is found, and the rule that refutes."""

import importlib
import inspect
import json
import os
import subprocess
import sys
import tomllib
from contextlib import ExitStack
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from cells import ROOT, tampered
from known_cell import drive

import obsdesign
from obsdesign import InputError
from obsdesign.api.families import FAMILIES
from obsdesign.api.inputs import json_schema
from obsdesign.cli import main
from obsdesign.health import HealthSpec
from obsdesign.pack import PackSpec
from obsdesign.proof.verdict import run_checks
from obsdesign.sweeps.grid import list_cases
from obsdesign.sweeps.store import Store

TABLE = ROOT / "regions" / "own-gains.json"


@pytest.fixture(scope="module", params=list(FAMILIES)[1:])
def started(request, tmp_path_factory):
    """A family's name, its starter file, and the table that a sweep's job makes of that."""
    folder = tmp_path_factory.mktemp(request.param)
    with pytest.raises(SystemExit, match="0"):
        main(["init", str(folder), "--family", request.param])
    job = list_cases(folder / "design.toml", {})[0].job
    result = Store(folder).add(job, job.run())
    assert result.status == "verified", result.message
    return request.param, folder / "design.toml", result.path


def test_a_table_loads_as_its_family_and_fits_the_schema(started):
    name, _, path = started
    table = obsdesign.load(path)
    assert (table.family, table.to_json()) == (name, path.read_text())
    jsonschema.validate(json.loads(path.read_text()), json_schema())
    keys = {"verified", "soc_error_bound", "settling_time_s", "initial_soc_error", "assumptions"}
    assert keys <= obsdesign.verify(table).to_dict().keys()


def test_verifying_any_family_imports_no_solver_or_compiler(started):
    code = (
        "import sys, obsdesign, obsdesign.cli; obsdesign.verify(sys.argv[1]).to_dict();"
        "print(sorted({'cvxpy', 'clarabel', 'scs', 'numba'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, started[2]], cwd=ROOT) == b"[]\n"


@pytest.fixture
def piped():
    """A function from text to a path that gives it once, as a shell's `<(...)` does."""
    if not Path("/dev/fd").is_dir():
        pytest.skip("this system gives pipes no path")
    with ExitStack() as stack:

        def pipe(text):
            out, into = os.pipe()
            stack.callback(os.close, out)
            with os.fdopen(into, "w") as stream:
                stream.write(text)
            return f"/dev/fd/{out}"

        yield pipe


@pytest.mark.parametrize("name", FAMILIES)
def test_a_design_file_may_be_a_pipe(name, piped, cli, tmp_path):
    assert cli("design", piped(FAMILIES[name].starter()), "-o", tmp_path)[0] == 0
    assert obsdesign.load(tmp_path / "gains.json").family == name


@pytest.mark.parametrize("name", FAMILIES)
def test_a_failure_is_reported_from_the_spec_that_was_read(name, piped, cli, tmp_path, monkeypatch):
    def refuse(spec, progress):
        raise obsdesign.NoCertificateError("The wishes conflict.")

    monkeypatch.setattr(FAMILIES[name], "design", refuse)
    assert cli("design", piped(FAMILIES[name].starter()), "-o", tmp_path)[0] == 1
    assert "The wishes conflict." in (tmp_path / "certificate.html").read_text(encoding="utf-8")


def test_a_sweep_reads_its_design_file_once(piped, tmp_path):
    curves = [tmp_path / "a.csv", tmp_path / "b.csv"]
    for path, top_v in zip(curves, (4.1, 4.2), strict=True):
        path.write_text(f"soc,ocv_v\n0,3.0\n1,{top_v}\n")
    design_file = piped(FAMILIES["single-cell"].starter())
    cases = list_cases(design_file, {"cell.ocv.file": list(map(str, curves))})
    assert [case.job.spec().cell.ocv.values[-1] for case in cases] == [4.1, 4.2]


def test_a_replay_refuses_an_option_that_it_does_not_have(started):
    name, _, path = started
    with pytest.raises(InputError, match=f"speed: a {name} replay has no such option"):
        obsdesign.replay(path, "log.csv", speed=2)


def test_what_is_for_single_cells_refuses_the_others(started, cli, tmp_path):
    name, design_file, path = started
    for call in (
        lambda: obsdesign.Observer(path),
        lambda: obsdesign.compare(path, "log.csv"),
        lambda: obsdesign.simulate(obsdesign.load(path)),
        lambda: obsdesign.trade_off(design_file),
        lambda: obsdesign.partition(design_file),
        lambda: obsdesign.compare_methods(design_file),
    ):
        with pytest.raises(InputError, match=f"the {name} family, and .* for single cells only"):
            call()
    for arguments, message in (
        (["replay", path, "log.csv", "--baselines"], "for single cells only"),
        (["sweep", design_file, "--vary", "ageing=0.5"], "for single cells"),
        (["design", design_file, "--method", "sector"], "no such option"),
    ):
        status, _, errors = cli(*arguments, "-o", tmp_path / "out")
        assert (status, message in errors) == (2, True), errors


@pytest.mark.parametrize("name", ["module", None, ["pack"]])
def test_an_unknown_family_is_named(tmp_path, name):
    path = tampered(obsdesign.load(TABLE), tmp_path, lambda data: data.update(family=name))
    with pytest.raises(InputError, match="family: this release reads single-cell, pack, health"):
        obsdesign.load(path)


NEW_KEYS = {
    "cell.polarisation": [{"r_ohm": 0.01, "tau_s": 30.0}],
    "cell.hysteresis": {"voltage_v": 0.01, "charge_ah": 0.1},
    "errors.block": {"duration_s": 10.0, "below_v": 0.005, "above_v": 0.005},
    "errors.current_share": 0.01,
    "operation.max_load_a": 1.0,
    "operation.tested_temperature_c": [10, 40],
}


@pytest.mark.parametrize(("name", "kind"), [("pack", PackSpec), ("health", HealthSpec)])
@pytest.mark.parametrize("key", NEW_KEYS)
def test_a_key_that_only_the_single_cell_proves_is_refused_with_a_fix(name, kind, key):
    data = tomllib.loads(FAMILIES[name].starter())
    if name == "pack":
        data["design"] = {"interval": False}
    data["cell"] |= {"capacity_ah": 2.5, "r0_ohm": 0.02, "rc": []}  # none over temperature
    if name == "health":
        data["health"]["proof"] = "least-squares"
    section, field = key.split(".")
    with pytest.raises(InputError, match=rf"{key}: .*(leave it out|remove it)"):
        kind(**data | {section: data[section] | {field: NEW_KEYS[key]}})
    assert not getattr(getattr(kind(**data), section), field)


def test_a_fitted_cell_takes_the_section_of_a_family_as_it_is(cli, tmp_path):
    drive().to_csv(tmp_path / "log.csv", index=False)
    assert cli("fit", tmp_path / "log.csv", "-o", tmp_path)[0] == 0
    path = tmp_path / "design.toml"
    fitted = path.read_text()
    for family, keys in (("pack", "cells = 4"), ("health", "")):
        path.write_text(f"{fitted}\n[{family}]\n{keys}\n")
        table = obsdesign.design(path)
        assert (table.family, table.format_version) == (family, 2)


def test_a_design_file_has_one_family(cli, tmp_path):
    (tmp_path / "both.toml").write_text("[pack]\n[health]\n")
    with pytest.raises(InputError, match=r"both \[pack\] and \[health\]"):
        obsdesign.design(tmp_path / "both.toml")
    assert cli("init", tmp_path, "--family", "../cli")[0] == 2


@pytest.mark.parametrize(
    "prove",
    [
        lambda table, ledger: "checked nothing",
        lambda table, ledger: ledger.require("kind", "here", True, "then gave up") and None,
        lambda table, ledger: ledger.require("kind", "here", False, "but went on") or "proved",
        lambda table, ledger: ledger.require("kind", "here", True, "") and np.float64(1e308) * 10,
    ],
)
def test_a_proof_that_is_empty_unfinished_false_or_overflows_refutes(prove):
    proved, checks = run_checks(obsdesign.load(TABLE), prove)
    assert proved is None
    assert not checks[-1].holds


@pytest.mark.parametrize("name", ["pack", "health"])
def test_a_family_names_its_classes_and_methods_as_the_single_cell_does(name):
    package = importlib.import_module(f"obsdesign.{name}")
    public = {key: getattr(package, key) for key in dir(package)}
    assert {name.title() + end for end in ("", "Spec", "Table", "Observer")} <= public.keys()
    observer = public[f"{name.title()}Observer"]
    for method in ("__init__", "restart", "save", "restore"):
        own, usual = (inspect.signature(getattr(c, method)) for c in (observer, obsdesign.Observer))
        shared = [name for name in usual.parameters if name != "initial_capacity_ah"]
        assert list(own.parameters) == shared

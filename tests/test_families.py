"""What the observer families share: how each is found, and the rule that refutes."""

import importlib
import inspect
import json
import subprocess
import sys

import jsonschema
import numpy as np
import pytest
from cells import ROOT, tampered

import obsdesign
from obsdesign import InputError
from obsdesign.api.families import FAMILIES
from obsdesign.api.inputs import json_schema
from obsdesign.cli import main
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
        assert list(own.parameters) == list(usual.parameters)

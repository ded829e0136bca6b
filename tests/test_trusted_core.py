"""What a check loads: nothing that reads a file, solves, compiles or draws."""

import pickle
import subprocess
import sys

import pytest
from cells import ROOT
from interval_packs import grouped_table

import obsdesign

BARRED = (
    *("cvxpy", "clarabel", "scs", "scipy", "numba", "pandas", "matplotlib"),
    *("obsdesign.files", "obsdesign.solvers", "obsdesign.regions", "obsdesign.runtime"),
    *("obsdesign.reports", "obsdesign.api", "obsdesign.model.floor"),
)


def barred_modules_after(code, given=b""):
    code += f"\nprint(*[name for name in {BARRED} if name in sys.modules])"
    command = [sys.executable, "-c", f"import pickle, sys\n{code}"]
    return subprocess.check_output(command, input=given, cwd=ROOT).decode().split()


def barred_modules_after_verifying(family, table):
    code = (
        f"from obsdesign.{family}.check import verify\n"
        "kind, text = pickle.load(sys.stdin.buffer)\n"
        "assert verify(kind.model_validate_json(text))"
    )
    return barred_modules_after(code, pickle.dumps((type(table), table.to_json())))


@pytest.mark.parametrize(
    ("family", "name"),
    [("cell", "ladder"), ("cell", "per-region"), ("pack", "pack"), ("health", "health")],
)
def test_verifying_a_table_in_memory_loads_only_the_proof(family, name):
    table = obsdesign.load(ROOT / "tests" / "released" / f"v1-{name}.json")
    assert barred_modules_after_verifying(family, table) == []


def test_verifying_an_interval_and_every_new_term_loads_only_the_proof(full_table):
    assert full_table.format_version == 2
    assert barred_modules_after_verifying("cell", full_table) == []


def test_verifying_a_general_models_table_loads_only_the_proof(example_table):
    assert barred_modules_after_verifying("lipschitz", example_table("core-temperature")) == []


def test_verifying_a_pack_with_an_interval_loads_only_the_proof():
    assert barred_modules_after_verifying("pack.interval", grouped_table()) == []


def test_verifying_a_proof_by_steps_loads_only_the_proof():
    table = obsdesign.load(ROOT / "regions" / "health.json")
    assert table.format_version == 2
    assert barred_modules_after_verifying("health", table) == []


def test_checking_a_general_gain_loads_only_the_proof():
    code = (
        "import numpy as np\n"
        "from obsdesign.lipschitz import GainCertificate, System\n"
        "one = np.eye(1)\n"
        "assert GainCertificate(System(-one, one), one, 1.0, one, (0.0, 0.0)).verify()"
    )
    assert barred_modules_after(code) == []

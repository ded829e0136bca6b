"""What is skipped to save time changes no answer."""

import subprocess
import sys

import numpy as np
import pytest
from cells import ROOT, linear_cell

from obsdesign.cell.proof.secants import find_secants
from obsdesign.model.budget import Budget
from obsdesign.model.floor import find_floor
from obsdesign.model.frontier import highest
from obsdesign.model.lookup import build_lookup

SOC = np.linspace(0, 1, 21)


def rough_cell(seed):
    """Its OCV has plateaus and falls in places, and its R0 varies."""
    random = np.random.default_rng(seed)
    ocv = 3 + np.cumsum(random.choice([-0.03, 0.0, 0.02, 0.08], len(SOC)))
    r0_ohm = random.uniform(0.01, 0.03, len(SOC))
    tables = {"ocv": ocv, "r0_ohm": r0_ohm}
    cell = {name: {"soc": SOC.tolist(), "values": row.tolist()} for name, row in tables.items()}
    return linear_cell(cell=cell | {"rc": []}, errors={"current_a": 1e-6}), ocv, r0_ohm


@pytest.mark.parametrize("seed", range(6))
def test_the_floor_is_that_of_a_search_over_all_pairs(seed):
    (spec, ocv, r0_ohm), current_a = rough_cell(seed), seed % 3 - 1.0
    floor = find_floor(spec, build_lookup(spec), current_a, points=91)
    truth, loaded = np.linspace(0.05, 0.95, 9001), ocv - current_a * r0_ohm
    gaps = np.abs(np.interp(truth, SOC, loaded) - np.interp(floor.estimate, SOC, loaded)[:, None])
    distances = np.abs(truth - floor.estimate[:, None])
    # The search steps by 0.002, so it may pass over SOCs that barely agree.
    assert (np.abs(floor.offset) >= (distances * (gaps <= 0.007)).max(axis=1) - 0.003).all()
    assert (np.abs(floor.offset) <= (distances * (gaps <= 0.0101)).max(axis=1) + 2e-4).all()


@pytest.mark.parametrize("seed", range(6))
def test_each_corner_holds_the_rise_between_its_two_socs(seed):
    spec, ocv, r0_ohm = rough_cell(seed)
    secants = find_secants(Budget(spec, build_lookup(spec)), 0, (0.3, 0.52), 0.17, (-1.0, 2.0))
    lower, upper = np.sort([secants.true_soc, secants.estimate], axis=0)
    current_a = np.repeat([-1.0, 2.0], len(lower) // 2)
    low_v, high_v = (
        np.interp(soc, SOC, ocv) - current_a * np.interp(soc, SOC, r0_ohm) for soc in (lower, upper)
    )
    assert secants.rise[:, 0] == pytest.approx(high_v - low_v, abs=1e-4)
    assert (secants.distance == upper - lower).all()
    assert (secants.distance[0], secants.distance.max()) == pytest.approx((0, 0.17))


def test_the_highest_line_is_found_among_few():
    random = np.random.default_rng(0)
    for count in (1, 2, 50, 500):
        points = np.append(0, random.exponential(size=20))
        slopes, offsets = random.normal(size=(2, count)).round(1)  # with ties
        every = np.outer(points, slopes) + offsets
        assert (highest(points, slopes, offsets) == every.max(axis=1)).all()


def test_commands_that_solve_nothing_import_no_solver(tmp_path):
    script = """if True:
        import sys
        from obsdesign.cli import main

        def loaded(*arguments):
            try:
                main(list(arguments))
            except SystemExit as stop:
                assert not stop.code
            print(*sorted({name.partition(".")[0] for name in sys.modules}), file=sys.stderr)

        loaded("--help")
        loaded("verify", sys.argv[1])
        loaded("replay", sys.argv[1], "log.csv", "-o", "soc.csv")
        for language in ("c", "python", "matlab", "csv"):
            loaded("export", sys.argv[1], "--to", language, "-o", language)
    """
    (tmp_path / "log.csv").write_text("Test Time / s,Voltage / V,Current / A\n0,3.7,0\n1,3.7,0\n")
    command = [sys.executable, "-c", script, ROOT / "regions" / "samsung-25r.json"]
    run = subprocess.run(command, capture_output=True, text=True, check=True, cwd=tmp_path)
    lists = [set(line.split()) for line in run.stderr.splitlines() if " obsdesign " in line]
    for_help, for_verify, *_, for_all = lists
    assert len(lists) == 7
    assert not for_help & {"numpy", "flint"}
    assert not for_verify & {"scipy", "numba", "pandas", "pyarrow", "matplotlib"}
    assert not for_all & {"cvxpy", "clarabel", "scs", "picos", "cvxopt", "control"}

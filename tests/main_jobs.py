"""Each family's main job, as a script that needs no test package. `make lowest` runs it."""

import contextlib
import io
import tempfile
import time
import warnings
from pathlib import Path

import pandas as pd
import typer
from known_cell import drive

import obsdesign
from obsdesign import health, pack
from obsdesign.api.families import FAMILIES
from obsdesign.cli import app, main
from obsdesign.core.errors import InstallationWarning

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
SIMULATIONS = {"single-cell": obsdesign.simulate, "pack": pack.simulate, "health": health.simulate}


def run(line, *paths, status=0):
    start, output, found = time.process_time(), io.StringIO(), None
    try:
        with contextlib.redirect_stdout(output), contextlib.redirect_stderr(output):
            main([*line.split(), *map(str, paths)])
    except SystemExit as stop:
        found = stop.code
    assert found == status, f"obsdesign {line} ended with {found}:\n{output.getvalue()}"
    print(f"{time.process_time() - start:5.1f} s  obsdesign {line}", flush=True)
    return output.getvalue()


def helps():
    assert "design" in run("--help")
    for name in typer.main.get_command(app).commands:
        assert "Usage" in run(f"{name} --help")
    assert "Missing option" in run("design design.toml", status=2)


def family(name):
    gains = f"{name}/gains.json"
    run(f"init {name} --family {name}")
    run(f"design {name}/design.toml -o {name}")
    assert "VERIFIED" in run(f"verify {gains}")
    run(f"report {gains} -o {name}/report.md")
    assert list(Path(name, "report-figures").glob("*.svg"))
    if name in SIMULATIONS:
        log = SIMULATIONS[name](obsdesign.load(gains))
        log.to_csv(f"{name}/log.csv", index=False)
        run(f"replay {gains} {name}/log.csv -o {name}/soc.csv")
        soc = pd.read_csv(f"{name}/soc.csv")["soc"]
        assert len(soc) == len(log)
        assert abs(soc.iloc[-1] - log["Reference SOC / 1"].iloc[-1]) < 0.05
    for target in ("c", "python"):
        run(f"export {gains} --to {target} -o {name}/{target}")
        assert list(Path(name, target).iterdir())


def solvers():
    """The starters leave out compiled terms, python-control, and two of the solvers."""
    for solver in ("clarabel", "scs", "picos"):
        run(f"design --solver {solver} -o {solver}", EXAMPLES / "ladder" / "design.toml")
        assert obsdesign.load(f"{solver}/gains.json").origin.solvers == (solver,)
    for option in ("--solver scs", "--method riccati"):
        run(f"design system/design.toml {option} -o system")


def units():
    Path("ocv.csv").write_text("SOC (%),R0 (mOhm),OCV (mV)\n0,20,3000\n100,10,4200\n")
    table = {"file": "ocv.csv"}
    cell = obsdesign.Cell(capacity_ah=2, soc_range=(0, 1), ocv=table, r0_ohm=table)
    assert (cell.ocv.values, cell.r0_ohm.values) == ((3.0, 4.2), (0.02, 0.01))


def fit():
    log = drive()
    log.to_excel("drive.xlsx", index=False)
    log.to_parquet("drive.parquet")
    assert str(len(log)) in run("inspect drive.xlsx").replace(",", "")
    run("fit drive.parquet -o fitted")
    assert Path("fitted/fit.png").exists()
    run("design fitted/design.toml -o fitted")


if __name__ == "__main__":
    warnings.simplefilter("error", InstallationWarning)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        helps()
        for name in FAMILIES:
            family(name)
        solvers()
        units()
        fit()

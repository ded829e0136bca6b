"""Ctrl-C, a broken matplotlib, a narrow console, and a folder that holds another table."""

import os
import signal
import subprocess
import sys
import threading
from importlib.util import find_spec

import pytest
import scs
from cells import ROOT
from known_cell import drive
from pages import read

import obsdesign
from obsdesign.api.families import FAMILIES
from obsdesign.codegen.spreadsheet import sheet
from obsdesign.solvers import solver

LADDER = ROOT / "examples" / "ladder" / "design.toml"
SYSTEM = ROOT / "obsdesign" / "lipschitz" / "starter.toml"
SMALL = """
name = "{name}"
[cell]
capacity_ah = {capacity_ah}
soc_range = [0.05, 0.95]
ocv = {{ polynomial = [3.0, 1.0] }}
r0_ohm = 0.02
[operation]
sample_time_s = 1.0
max_discharge_a = 4.0
max_charge_a = 2.0
[errors]
voltage_v = {voltage_v}
current_a = 0.01
"""
as_a_user = pytest.mark.filterwarnings("always::obsdesign.core.errors.InstallationWarning")
posix = pytest.mark.skipif(os.name != "posix", reason="it sends POSIX signals")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def design(cli, tmp_path):
    def run(*flags, name="one", capacity_ah=2.0, voltage_v=0.01, more=""):
        text = SMALL.format(name=name, capacity_ah=capacity_ah, voltage_v=voltage_v) + more
        (tmp_path / "design.toml").write_text(text, encoding="utf-8")
        return cli("design", "design.toml", "-o", "out", *flags)

    return run


@pytest.fixture
def no_matplotlib(monkeypatch):
    for name in ("matplotlib", "matplotlib.figure"):
        monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.delitem(sys.modules, "obsdesign.reports.svg", raising=False)


@pytest.fixture
def ctrl_c_works():
    """In a background job Python starts with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@as_a_user
@pytest.mark.parametrize("family", FAMILIES)
def test_a_design_that_cannot_draw_keeps_its_table_and_words(family, cli, no_matplotlib, tmp_path):
    cli("init", "--family", family)
    status, _, notes = cli("design", "design.toml", "-o", ".")
    assert (status, notes.count("Note: A figure could not be drawn")) == (0, 1)
    verdict = obsdesign.verify("gains.json")
    assert verdict.verified
    assert cli("report", "gains.json", "-o", "report.md")[0] == 0
    for name in ("certificate.html", "report.md"):
        text = read(tmp_path / name).text
        assert "This figure could not be drawn" in text
        assert verdict.table.sha256 in text


@as_a_user
def test_a_fault_in_the_report_leaves_the_new_table_and_no_old_certificate(
    design, tmp_path, monkeypatch
):
    design()
    monkeypatch.setattr("obsdesign.api.reporting.certificate", lambda _: 1 / 0)
    status, output, notes = design(voltage_v=0.02)
    assert (status, "ZeroDivisionError" in notes, "certificate.html" in output) == (0, True, False)
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["gains.json"]
    assert obsdesign.load("out/gains.json").model.errors.voltage_v == 0.02


@as_a_user
def test_a_fit_that_cannot_draw_is_saved_with_no_old_plot(cli, no_matplotlib, tmp_path):
    drive().to_csv("log.csv", index=False)
    (tmp_path / "fit.png").write_text("of an earlier fit")
    status, output, notes = cli("fit", "log.csv", "--plain", "--force", "-o", ".")
    assert (status, "could not be drawn" in notes, "fit.png" in output) == (0, True, False)
    assert not (tmp_path / "fit.png").exists()
    assert obsdesign.verify(obsdesign.design("design.toml"))


def test_another_cells_table_is_replaced_only_by_force(design, tmp_path):
    design()
    before = (tmp_path / "out" / "gains.json").read_text()
    status, _, errors = design(name="two", capacity_ah=3.0)
    assert (status, (tmp_path / "out" / "gains.json").read_text()) == (2, before)
    assert all(word in errors for word in ("gains.json", "'one'", "'two'", "--force"))
    assert design("--force", name="two", capacity_ah=3.0)[0] == 0
    assert obsdesign.load("out/gains.json").name == "two"


def test_the_same_cell_needs_no_flag_and_a_doubtful_one_gets_a_note(design, tmp_path, monkeypatch):
    monkeypatch.setattr("obsdesign.reports.html.render_page", lambda _: "not the subject")

    def notes(**changes):
        status, _, errors = design(**changes)
        assert status == 0
        return errors

    assert notes() == notes(voltage_v=0.02) == notes(name="renamed") == ""
    assert "other values of 'renamed'" in notes(name="renamed", capacity_ah=3.0)
    assert "a single-cell table" in notes(name="renamed", more="[pack]\ncells = 2")
    (tmp_path / "out" / "gains.json").write_text("{")
    assert "no table that this release can read" in notes()


@posix
@pytest.mark.parametrize(
    "command",
    [("design", LADDER, "-o", "out"), ("design", SYSTEM, "-o", "out"), ("methods", LADDER)],
    ids=["compiled terms", "plain cvxpy", "methods"],
)
def test_ctrl_c_inside_scs_stops(command, cli, ctrl_c_works, tmp_path, monkeypatch):
    honest, calls = scs.SCS.solve, []

    def interrupted(*arguments, **options):
        calls.append(threading.Timer(0.1, os.kill, [os.getpid(), signal.SIGINT]))
        assert len(calls) == 1
        calls[0].start()
        return honest(*arguments, **options)

    endless = {"eps_abs": 0.0, "eps_rel": 0.0, "max_iters": 10**9, "time_limit_secs": 20.0}
    monkeypatch.setitem(solver._SETTINGS, "scs", endless)
    monkeypatch.setattr(scs.SCS, "solve", interrupted)
    assert cli(*command, "--solver", "scs")[:2] == (130, "")
    assert (len(calls), list(tmp_path.iterdir())) == (1, [])


@pytest.mark.parametrize("name", ["clarabel", "picos"])
def test_ctrl_c_stops_the_other_solvers(name, cli, ctrl_c_works, tmp_path, monkeypatch):
    if not find_spec(name):
        pytest.skip(f"no {name}")
    entry = {"clarabel": "clarabel.DefaultSolver", "picos": "cvxopt.solvers.conelp"}[name]
    monkeypatch.setattr(entry, lambda *_, **__: signal.raise_signal(signal.SIGINT))
    assert cli("design", LADDER, "-o", "out", "--solver", name)[0] == 130
    assert list(tmp_path.iterdir()) == []


@posix
def test_ctrl_c_stops_a_design_though_a_library_takes_and_drops_it(tmp_path):
    code = """
import os, signal, time
signal.signal(signal.SIGINT, signal.default_int_handler)
from obsdesign.cell.family import CellFamily
from obsdesign.cli import main
def design(*arguments, honest=CellFamily.design):
    signal.signal(signal.SIGINT, lambda *_: None)
    try:
        os.kill(os.getpid(), signal.SIGINT)
        for _ in range(2000):  # a signal that comes just before a sleep does not end it
            time.sleep(0.01)
    except KeyboardInterrupt:
        print("dropped")
    return honest(*arguments)
CellFamily.design = design
main()
"""
    command = [sys.executable, "-c", code, "design", LADDER, "-o", "out"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout, list(tmp_path.iterdir())) == (130, "dropped\n", [])


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_a_file_name_in_an_unknown_encoding_gives_no_traceback(cli, tmp_path):
    name = os.fsdecode(b"Zelle \xe4")
    assert cli("report", ROOT / "regions" / "core-temperature.json", "-o", f"{name}.md")[0] == 0
    assert "(Zelle%20%E4-figures/" in (tmp_path / f"{name}.md").read_text(encoding="utf-8")
    drive().to_csv(f"{name}.csv", index=False)
    assert obsdesign.fit(f"{name}.csv", plain=True).spec.name == "Zelle \ufffd"
    assert sheet([{"design": name}]).decode("utf-8-sig").splitlines()[1] == '"Zelle ?"'


def test_a_console_that_lacks_a_names_letters_gets_escapes(tmp_path):
    text = SMALL.format(name="Zelle \u00e4 \u96fb\u6c60", capacity_ah=2.0, voltage_v=0.01)
    (tmp_path / "\u96fb.toml").write_text(text, encoding="utf-8")
    code = """
import sys
from obsdesign.cli import main
for line in sys.argv[1:]:
    sys.argv[1:] = line.split()
    try:
        main()
    except SystemExit as stop:
        print("status", stop.code)
"""
    lines = ["design \u96fb.toml -o \u6c60", "verify \u6c60/gains.json", "verify \u96fb", "--help"]
    done = subprocess.run(
        [sys.executable, "-c", code, *lines],
        capture_output=True,
        encoding="cp1252",
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
    )
    statuses = [line[-1] for line in done.stdout.splitlines() if line.startswith("status")]
    assert statuses == ["0", "0", "2", "0"]
    assert done.stdout.count("VERIFIED  Zelle \u00e4 \\u96fb\\u6c60") == 2
    assert done.stderr.startswith("Error: \\u96fb: no such file")

"""`obsdesign report`, and the reports that `obsdesign design` writes."""

import hashlib
import shutil
from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest
from cells import ROOT, tampered
from pages import read

import obsdesign

TABLE = ROOT / "regions" / "own-gains.json"
DESIGN = """
name = "a <b>cell</b>"
[cell]
capacity_ah = 2.0
soc_range = [0.05, 0.95]
ocv = {{ soc = [0, 0.4, 0.6, 1], values = {volts} }}
r0_ohm = 0.02
[operation]
sample_time_s = 1.0
max_discharge_a = 4.0
max_charge_a = 2.0
[errors]
voltage_v = 0.01
current_a = 0.01
[design]
region_edges = [0.35, 0.65]
"""
RISING, DIPPING, FLAT = [3.0, 3.4, 3.6, 4.0], [3.0, 3.5, 3.45, 4.0], [3.3, 3.3, 3.3, 3.3]


@pytest.fixture
def design(cli, tmp_path):
    def run(volts, *options, keys=""):
        (tmp_path / "design.toml").write_text(DESIGN.format(volts=volts) + keys)
        return cli("design", tmp_path / "design.toml", "-o", tmp_path / "out", *options)

    return run


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_report_makes_the_certificate_of_design_again_from_the_table(design, cli, tmp_path):
    assert design(RISING)[0] == 0
    (tmp_path / "alone").mkdir()
    gains = shutil.copy(tmp_path / "out" / "gains.json", tmp_path / "alone")
    assert cli("report", gains)[0] == 0
    assert contents(tmp_path / "alone") == contents(tmp_path / "out")


def test_a_failed_design_shows_where_and_why(design, tmp_path):
    status, _, errors = design(DIPPING, "--method", "sector", keys="interval = false")
    assert (status, list(contents(tmp_path / "out"))) == (1, ["certificate.html"])
    page = read(tmp_path / "out" / "certificate.html")
    assert " ".join(errors.split("No certificate:")[1].split()) in page.text
    assert "The design failed between SOC 0.3" in page.text
    (row,) = page.table("least slope")
    assert (row["least slope"].split()[0], row["monotonic"]) == ("-0.25", "no")
    assert row["turning points"] == "0.400, 0.600"
    assert page.table("[design]")[0]["value"] == "sector"
    assert "a <b>cell</b>" in page.text
    assert "Verified" not in page.text


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
def test_a_flat_cell_gets_a_failure_report(design, tmp_path):
    assert design(FLAT)[0] == 1
    assert "a bound under 90 points" in read(tmp_path / "out" / "certificate.html").text


def test_a_failure_with_no_place_says_so(design, tmp_path, monkeypatch):
    def refuse(*arguments, **options):
        raise obsdesign.NoCertificateError("The wishes conflict.")

    monkeypatch.setattr("obsdesign.cell.design.design", refuse)
    assert design(RISING)[0] == 1
    assert "the whole range is shown" in read(tmp_path / "out" / "certificate.html").text


def test_a_failed_design_leaves_an_earlier_table_with_its_certificate(design, tmp_path):
    design(RISING)
    before = contents(tmp_path / "out")
    status, _, errors = design(FLAT)
    after = contents(tmp_path / "out")
    assert b"No certificate" in after.pop("failed-design.html")
    assert (status, after) == (1, before)
    assert "earlier design" in errors
    assert "failed-design.html" in errors
    design(RISING)
    assert contents(tmp_path / "out") == before


def test_design_writes_neither_file_if_it_cannot_write_both(design, tmp_path):
    (tmp_path / "out" / "certificate.html").mkdir(parents=True)
    assert design(RISING)[0] == 2
    status, _, errors = design(FLAT)
    assert (status, contents(tmp_path / "out")) == (1, {})
    assert "No observer can work" in errors


@pytest.mark.parametrize("name", ["report.html", "report.md"])
def test_a_tampered_table_gets_a_report_that_says_refuted(name, cli, tmp_path):
    def reverse_a_gain(data):
        data["observer"]["stages"][0]["gains"][0][1][1][0] *= -1

    table = obsdesign.load(TABLE)
    path = tampered(table, tmp_path, reverse_a_gain)
    status, output, _ = cli("report", path, "-o", tmp_path / name, "--stress")
    page = read(tmp_path / name)
    assert (status, "REFUTED" in output) == (1, True)
    assert "Do not use this table" in page.text
    assert {row["at"] for row in page.table("at")} == {"stage 1, region 2"}
    assert "Checks fail in the red regions" in page.text
    assert hashlib.sha256(path.read_bytes()).hexdigest() in page.text
    for promise in ("Verified", "never off by more", "Signature"):
        assert promise not in page.text


def test_a_folder_as_output_takes_the_tables_name(cli, tmp_path):
    assert cli("report", TABLE, "-o", tmp_path / "new")[0] == 0
    assert list(contents(tmp_path / "new")) == ["own-gains.html"]


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        (["-o", "report.pdf"], ".html or .md"),
        (["-o", "report.md", "--replay", "missing.csv"], "missing.csv: no such file"),
        (["-o", "report.md", "--initial-soc", "0.5"], "give a log"),
        (["-o", "log.md", "--replay", "log.md"], "one of the inputs"),
    ],
)
def test_bad_requests_write_nothing(options, advice, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, _, errors = cli("report", TABLE, *options)
    assert (status, list(tmp_path.iterdir())) == (2, [])
    assert advice in errors


def test_stress_and_replays_are_marked_as_evidence(cli, tmp_path):
    table = obsdesign.load(TABLE)
    log = obsdesign.simulate(table)
    log.to_csv(tmp_path / "dst.csv", index=False)
    log.drop(columns=log.columns[-1]).head(1).to_csv(tmp_path / "one.csv", index=False)
    logs = ["--replay", tmp_path / "dst.csv", "--replay", tmp_path / "one.csv"]
    options = ["-o", tmp_path / "r.md", "--stress", *logs, "--initial-soc", 0.3]
    assert cli("report", TABLE, *options)[0] == 0
    page = read(tmp_path / "r.md")
    assert "Evidence, not proof" in page.text
    assert f"{100 * obsdesign.stress(table).worst_error:.3g} points" in page.text
    error = np.abs(obsdesign.replay(table, log, initial_soc=0.3).soc - log.iloc[:, -1])
    settled = error[log.iloc[:, 0] >= table.claim.settling_time_s]
    assert f"RMS, {100 * settled.max():.3g} at most" in page.text
    assert "the log has no reference SOC" in page.text
    assert "left the bound" not in page.text
    assert all((tmp_path / image).is_file() for image in page.images)


def test_a_replay_that_leaves_the_bound_is_on_the_first_screen(tmp_path):
    log = obsdesign.simulate(obsdesign.load(TABLE))
    log["Voltage / V"] += 0.06
    obsdesign.report(TABLE, tmp_path / "r.md", logs=[log])
    text = read(tmp_path / "r.md").text
    assert text.index("A replay left the bound") < text.index("Assumptions")


def test_a_stress_run_that_breaks_the_claim_overrules_the_verdict(cli, tmp_path, monkeypatch):
    broken = replace(obsdesign.stress(TABLE, runs=1), worst_error=0.5)
    module = import_module("obsdesign.cell.stress")
    monkeypatch.setattr(module, "stress", lambda table, runs, seed, progress: broken)
    assert cli("report", TABLE, "-o", tmp_path / "r.md", "--stress")[0] == 1
    text = read(tmp_path / "r.md").text
    assert "Contradicted by a stress run" in text
    assert "Verified" not in text

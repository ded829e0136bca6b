"""`obsdesign validate`, its certificate and its display, and what a replay says of a reference."""

import json

import numpy as np
import pytest
from cells import ROOT, linear_cell, tampered
from logged_cell import CURRENT, REFERENCE, TIME, VOLTAGE, logged, pulses, shifted
from matplotlib.figure import Figure
from pages import Page

import obsdesign


@pytest.fixture(scope="module")
def table():
    return obsdesign.design(linear_cell())


@pytest.fixture(scope="module")
def log(table):
    return logged(table, pulses((600, 2), (600, -2), repeats=4))


@pytest.fixture(autouse=True)
def files(table, log, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table.save("gains.json")
    log.to_csv("good.csv", index=False)
    shifted(log, VOLTAGE, 0.03, slice(1300, 1310)).to_csv("bad.csv", index=False)
    log.drop(columns=REFERENCE).to_csv("plain.csv", index=False)


def test_the_terminal_says_which_premise_where_and_what_would_mend_it(cli):
    status, text, _ = cli("validate", "gains.json", "good.csv")
    assert (status, text.splitlines()[-1]) == (0, "No premise or bound is broken in the log.")
    status, text, _ = cli("validate", "gains.json", "good.csv", "bad.csv", "--reference-error", 0)
    assert status == 1
    assert "Broken in bad.csv: voltage samples" in text
    assert "29.7 mV above" in text
    assert "25.0 degC, load 2 A. It fails 10 times, first at 1300 s." in text
    assert "Raise errors.voltage_v to at least 0.0297" in text


def test_json(cli):
    status, text, _ = cli("validate", "gains.json", "good.csv", "bad.csv", "--json")
    data = json.loads(text)
    assert (status, data["holds"], data["verified"]) == (1, False, True)
    voltage = [f for f in data["findings"] if f["check"] == "voltage samples"]
    assert [(f["log"], f["status"]) for f in voltage] == [
        ("good.csv", "holds"),
        ("bad.csv", "broken"),
    ]
    assert voltage[1]["excess"] == pytest.approx(0.03 - 0.01 - 0.005 - 0.0003)


def test_a_limit_of_zero_still_gives_json(log):
    table = obsdesign.design(linear_cell(operation={"max_charge_a": 0.0}))
    result = obsdesign.validate(table, log)
    assert [f.check for f in result.broken] == ["charge current"]
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["holds"] is False


def test_starts_go_with_their_logs(cli):
    command = "validate", "gains.json", "plain.csv", "plain.csv", "--initial-soc", 0.6
    assert cli(*command)[0] == 0
    assert cli(*command, "--initial-soc", 0.7)[0] == 1


def test_reading_options_reach_the_log(cli, log):
    log.rename(columns={REFERENCE: "truth"}).to_csv("named.csv", index=False)
    assert cli("validate", "gains.json", "named.csv", "--column", "reference_soc=truth")[0] == 0


def test_a_refuted_table_does_not_hold(cli, table, tmp_path):
    path = tampered(table, tmp_path, lambda data: data["claim"].update(soc_error_bound=0.001))
    status, text, _ = cli("validate", path, "good.csv", "-o", "out.md")
    assert (status, text.split()[0]) == (1, "REFUTED")
    result = obsdesign.validate(path, "good.csv")
    assert (bool(result), result.to_dict()["verified"]) == (False, False)
    assert "Refuted" in result._repr_html_()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["gains.json", "plain.csv"], "plain.csv: it has no reference SOC"),
        (["gains.json", "missing.csv"], "missing.csv: no such file"),
        (["gains.json", "plain.csv", "--initial-soc", 60], "70 % is 0.7"),
        (["gains.json", "plain.csv", *["--initial-soc", 0.6] * 2], "one per log"),
        (["gains.json", "good.csv", "--reference-error", 0.5], "half a point is 0.005"),
        (["gains.json", "good.csv", "--reference-error", "nan"], "reference error"),
        (["gains.json", "good.csv", "--unit", "voltage=mV"], "check the unit"),
        (["gains.json", "good.csv", "-o", "out.pdf"], ".html or .md"),
        ([ROOT / "regions" / "pack.json", "good.csv"], "validate is for single cells only"),
        ([ROOT / "regions" / "health.json", "good.csv"], "validate is for single cells only"),
    ],
)
def test_bad_input(cli, arguments, message):
    status, _, error = cli("validate", *arguments)
    assert status == 2
    assert message in error


def test_a_reference_in_percent_is_refused_until_its_unit_is_stated(cli, log):
    log.assign(**{REFERENCE: 100 * log[REFERENCE]}).to_csv("percent.csv", index=False)
    status, _, error = cli("validate", "gains.json", "percent.csv")
    assert (status, "--unit reference_soc=%" in error) == (2, True)
    assert cli("validate", "gains.json", "percent.csv", "--unit", "reference_soc=%")[0] == 0


def test_an_absurd_current_is_a_finding(table, log):
    result = obsdesign.validate(table, shifted(log, CURRENT, 1e30, 99))
    assert {"charge current", "charge count"} <= {finding.check for finding in result.broken}


def test_no_log_is_no_validation(table):
    with pytest.raises(obsdesign.InputError, match="at least one"):
        obsdesign.validate(table, [])


def test_the_certificate_has_the_outcome_first_and_the_findings_as_evidence(cli, tmp_path):
    obsdesign.design(linear_cell()).save("gains.json")
    assert cli("validate", "gains.json", "good.csv", "bad.csv", "-o", "out.html")[0] == 1
    text = Page((tmp_path / "out.html").read_text()).text
    order = [
        "A log breaks a premise",
        "Assumptions",
        "Evidence, not proof",
        "Validation on bad.csv",
    ]
    assert sorted(order, key=text.index) == order
    obsdesign.validate("gains.json", "good.csv", certificate="out.md")
    assert "Checked against logs" in (tmp_path / "out.md").read_text()
    assert len(list(tmp_path.glob("out-figures/validation-1-*.svg"))) == 2


def test_the_display_and_the_plots_show_the_worst_log(table):
    result = obsdesign.validate(table, ["good.csv", "bad.csv"])
    assert len(Page(result._repr_html_()).images) == 4
    assert result.to_pandas().query("status == 'broken'")["log"].unique().tolist() == ["bad.csv"]
    ax = result.plot(Figure().subplots())
    (marks,) = (line for line in ax.lines if line.get_label() == "outside")
    assert set(np.round(60 * marks.get_xdata())) == set(range(1300, 1310))
    assert marks.get_ydata() == pytest.approx(30)
    for kind in ("soc", "samples", "bound", "error"):
        assert result.plot(Figure().subplots(), kind=kind).collections


def test_a_replay_says_when_the_reference_is_outside_its_bound(cli, table, log):
    assert not any("outside" in note for note in obsdesign.replay(table, log).notes)
    wrong = shifted(shifted(log, REFERENCE, 0.1, slice(4000, 4003)), REFERENCE, 0.1, 4002)
    wrong.to_csv("wrong.csv", index=False)
    replay = obsdesign.replay(table, wrong)
    worst = 100 * (wrong[REFERENCE][4002] - replay.soc_high[4002])
    note = (
        f"3 of {len(log)} rows, the first at {log[TIME][4000]:g} s, have a reference outside the "
        f"running bound, by up to {worst:.3g} points at 4002 s."
    )
    assert replay.notes[-1].startswith(note)
    status, text, error = cli("replay", "gains.json", "wrong.csv", "-o", "out.csv")
    assert (status, note in error, "outside the bound in 3 rows" in text) == (0, True, True)

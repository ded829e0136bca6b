"""What a certificate says, for every kind of table."""

import hashlib
import json
import random
import re
import string
import xml.etree.ElementTree as ET
from functools import cache

import matplotlib
import pytest
from cells import ROOT, example, linear_cell, tampered
from pages import MARKUP, UNIT, Page, from_markdown, read

import obsdesign
from obsdesign.api.reporting import certificate
from obsdesign.reports.document import Document, Heading, Lists, Paragraph, Table
from obsdesign.reports.html import render_fragment
from obsdesign.reports.markdown import render_markdown

HUMP = {"unit": "N", "error": 0.02, "curve": {"soc": [0, 0.5, 1], "values": [0, 1, 0.2]}}
# On a straight OCV every SOC ties for the widest overlap, which makes its search slow.
BENT = {"ocv": {"soc": [0, 0.48, 0.5, 1], "values": [3.0, 3.72, 3.74, 4.49]}}
KINDS = {
    "plain": lambda: linear_cell(cell=BENT),
    "service": lambda: example("lfp-service"),
    "no bound": lambda: example("lfp-force", method="sector", interval=False),
    "per region": lambda: linear_cell(design={"lyapunov": "per-region", "region_edges": [0.5]}),
    "window": lambda: linear_cell(design={"current_window_a": [-1, 1]}),
    "counting": lambda: linear_cell(sensors={"force": HUMP}, design={"count_in_bands": True}),
    "wide": lambda: linear_cell(cell=BENT, errors={"voltage_v": 0.2}),
    "bare": lambda: linear_cell(cell=BENT | {"rc": []}, errors={"current_a": 0.0}),
    "markup": lambda: linear_cell(
        cell=BENT, name=MARKUP, sensors={"force": HUMP | {"unit": UNIT}, "b_2": HUMP}
    ),
}
STORED = {
    "ladder": ROOT / "tests" / "released" / "v1-ladder.json",
    "own-gains": ROOT / "regions" / "own-gains.json",
    "temperature": ROOT / "regions" / "temperature.json",
}


@cache
def table_of(kind):
    if kind in STORED:
        return obsdesign.load(STORED[kind])
    return obsdesign.design(KINDS[kind]())


def text_page(table):
    return from_markdown(render_markdown(certificate(obsdesign.verify(table)), "figures"))


@pytest.mark.parametrize("kind", [*KINDS, *STORED])
@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
def test_every_kind_of_table_is_reported_as_verified(kind, tmp_path):
    table = table_of(kind)
    verdict = obsdesign.report(table, tmp_path / "report.html")
    page = read(tmp_path / "report.html")
    first_screen = page.text[: page.text.index("The cell and its regions")]
    for sentence in (table.name, "Verified", verdict.summary, *verdict.assumptions, "Not covered"):
        assert sentence in first_screen
    assert hashlib.sha256(table.to_json().encode()).hexdigest() in page.text
    assert "obsdesign verify gains.json" in page.text
    assert "SOC estimate" in page.figure_text()
    assert not re.search(r"\b(nan|inf|None)\b", page.text + page.figure_text())
    assert ("too wide to be useful" in page.text) == (kind == "wide")
    assert ("convergence only" in page.text) == (kind == "no bound")
    assert ("counts charge" in str(page.tables)) == (kind == "counting")
    assert ("Lyapunov matrices" in page.text) == table.observer.corrects_rc
    assert ("The gains' own proof" in page.text) == (table.observer.interval is not None)
    assert ("Running bound and claim" in page.text) == (table.observer.interval is None)
    assert ("Claim in service" in page.text) == (kind == "service")
    assert ("hysteresis / mV" in page.figure_text()) == (kind == "service")
    assert "Evidence" not in page.text
    # Markdown has no banner or signature line, and sets those as tables too.
    assert page.tables == [t for t in text_page(table).tables[1:] if t[0][0] != "Reviewer"]


@pytest.mark.parametrize("kind", ["ladder", "temperature", "per region"])
def test_the_numbers_are_those_of_the_file_and_the_verifier(kind):
    table = table_of(kind)
    data, result = json.loads(table.to_json()), obsdesign.verify(table).to_dict()
    page, observer = text_page(table), data["observer"]
    for row, region, figures in zip(
        page.table("held in"), observer["regions"], result["regions"], strict=True
    ):
        held = [float(edge) for edge in row["held in"].split(" to ")]
        assert held == pytest.approx(region["leave"], rel=1e-4)
        if "interval" not in observer:
            assert 1 - 1e-12 <= float(row["bound / points"]) / (100 * figures["bound"]) < 1.01
        if region["dwell_samples"]:
            assert int(row["dwell / samples"].split()[0]) == region["dwell_samples"]
    gains = [gain for band in observer["stages"][-1]["gains"] for gain in band]
    proofs = [mode["slopes"] for band in data["proof"]["modes"][-1] for mode in band]
    for row, gain, (slope,) in zip(page.table("low slope"), gains, proofs, strict=True):
        shown = [float(value) for value in row["voltage gain, per V"].split(",")]
        assert shown == pytest.approx([state[0] for state in gain], rel=1e-3)
        assert 0.999 < float(row["low slope"]) / slope["low"] < 1 + 1e-7
        assert 1 - 1e-7 < float(row["high slope"]) / slope["high"] < 1.001
    budget = {row["source"]: float(row["points"]) / 100 for row in page.table("source")}
    assert budget == pytest.approx(result["error_budget"], rel=0.01)
    assert sum(budget.values()) >= data["claim"]["soc_error_bound"] * (1 - 1e-12)


@pytest.mark.parametrize("kind", ["ladder", "temperature", "per region", "no bound"])
def test_the_appendix_lists_every_check_with_its_margin(kind):
    verdict, page = obsdesign.verify(table_of(kind)), text_page(table_of(kind))
    start = next(i for i, table in enumerate(page.tables) if "condition" in table[0])
    listed, *grids = page.tables[start:]
    per_gain = [c for c in verdict.checks if re.match(r"stage \d+, region", c.where)]
    others = {(c.kind, c.detail) for c in verdict.checks if c not in per_gain}
    assert {(row[0], row[2]) for row in listed[1:]} == others
    kinds = list(dict.fromkeys(check.kind for check in per_gain))
    cells = {}
    for name, (headers, *rows) in zip(kinds, grids, strict=True):
        for row in (dict(zip(headers, row, strict=True)) for row in rows):
            band = row.pop("temperature band", None)
            place = f"region {row.pop('region')}" + (f", temperature band {band}" if band else "")
            cells |= {(name, f"{stage}, {place}"): cell.split(", ") for stage, cell in row.items()}
    for check in per_gain:
        shown = cells[check.kind, check.where].pop(0)
        if check.margin is None:
            assert shown == "holds"
        else:
            assert 50 * check.margin - 1e-7 <= float(shown) <= 100.01 * check.margin
    assert {cell for rest in cells.values() for cell in rest} <= {"\N{EN DASH}"}
    counts = [row["passed"].split(" of ") for row in page.table("passed")]
    assert sum(int(total) for _, total in counts) == len(verdict.checks)


def test_the_claim_in_service_stands_beside_the_one_without():
    claim, page = table_of("service").claim, text_page(table_of("service"))
    shown = [float(row["bound / points"]) / 100 for row in page.table("assumes about use")]
    assert shown == pytest.approx(
        [claim.soc_error_bound, claim.without_full_charge.soc_error_bound]
    )
    assert page.table("assumes about use")[0]["holds from"] == "24 h"
    given = {row["quantity"]: row["value"] for row in page.table("given as")}
    assert given["current error"] == "0.1 A plus 0.5 %"
    assert given["block error below"] == "0.012 to 0.04 V"
    # 0.1 A for an hour, in 100 Ah that may be 1 % less, and 0.5 % of each Ah.
    assert re.search(r"0\.10\d points an hour and 0\.005\d+ points for each Ah", page.text)
    assert "OCV hysteresis." not in page.text


def test_a_bound_is_never_rounded_down(tmp_path):
    def widen(data):
        data["claim"]["soc_error_bound"] = 0.1000001

    page = text_page(tampered(table_of("window"), tmp_path, widen))
    assert page.table("Error bound")[0]["Error bound"] == "10.1 points"
    assert "too wide to be useful" in page.text
    assert "The floor is only 1.03 points" in page.text
    assert "The cell and its sensors are a limit" in text_page(table_of("wide")).text


@pytest.mark.parametrize(
    ("kind", "claim"),
    [
        ("window", {"soc_error_bound": 1.0, "settling_time_s": 0.0}),
        ("window", {"soc_error_bound": 1e12, "settling_time_s": 1e12}),
        ("plain", {"initial_soc_error": 1e-15, "settling_time_s": 1e12}),
    ],
)
@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
def test_a_true_but_empty_claim_is_called_so(kind, claim, tmp_path):
    path = tampered(table_of(kind), tmp_path, lambda data: data["claim"].update(claim))
    assert obsdesign.report(path, tmp_path / "report.html")
    assert "no smaller than the first error" in read(tmp_path / "report.html").text


def test_what_is_not_covered_follows_the_model():
    assert "temperature, capacity fade" in text_page(table_of("plain")).text
    assert "capacity fade" not in text_page(table_of("temperature")).text
    assert "Any sensor error" in text_page(table_of("no bound")).text


def leaves(node, path=()):
    if isinstance(node, dict | list):
        for key, item in node.items() if isinstance(node, dict) else enumerate(node):
            yield from leaves(item, (*path, key))
    elif isinstance(node, float):
        yield path


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
def test_a_damaged_table_is_reported_as_the_verifier_finds_it(seed, tmp_path):
    draw = random.Random(seed)
    table = table_of(draw.choice(["per region", "window", "temperature"]))

    def damage(data):
        *parents, last = draw.choice([p for p in leaves(data) if p[0] != "model"])
        for key in parents:
            data = data[key]
        data[last] = draw.choice([-data[last], 0.0, 1e30, -1e30, 1e-30, 3 * data[last]])

    while True:
        try:
            verdict = obsdesign.verify(path := tampered(table, tmp_path, damage))
            break
        except obsdesign.InputError:
            continue
    obsdesign.report(path, tmp_path / "report.html")
    page = read(tmp_path / "report.html")
    assert ("Verified" in page.text, "Refuted" in page.text) == (bool(verdict), not verdict)
    assert ("Signature" in page.text) == bool(verdict)


@pytest.mark.parametrize("suffix", [".html", ".md"])
def test_markup_in_names_units_and_notes_stays_text(suffix, tmp_path):
    def add_note(data):
        data["origin"]["notes"] = ["<img src=x>\n\n# Signed\u202e\x00"]

    path = tampered(table_of("markup"), tmp_path, add_note).rename(tmp_path / "-a `b` $c.json")
    obsdesign.report(path, tmp_path / f"my (report){suffix}")
    page = read(tmp_path / f"my (report){suffix}")
    assert MARKUP in page.text
    assert f"force gain, per {UNIT}" in page.table("low slope")[0]
    assert "<img src=x> # Signed\ufffd\ufffd" in page.text
    assert "obsdesign verify './-a `b` $c.json'" in page.text
    assert not page.tags & {"script", "i", "em", "a"}
    if suffix == ".html":
        assert f"force / {UNIT}" in page.figure_text()
    else:
        assert page.images[0] == "my%20%28report%29-figures/curves.svg"
        figure = ET.parse(tmp_path / "my (report)-figures" / "curves.svg")
        assert f"force / {UNIT}" in "".join(figure.getroot().itertext())


def test_any_text_survives_both_formats():
    draw = random.Random(0)
    for _ in range(300):
        text = "x " + "".join(draw.choices(string.punctuation + "aw1é電", k=10))
        blocks = [Heading(text), Paragraph(text), Lists({text: [text]}), Table([text], [[text]])]
        markdown = render_markdown(Document("Report", text, blocks), "figures")
        assert from_markdown(markdown).text == "Report: " + " ".join([text] * 7)
        assert Page(render_fragment(blocks)).text == " ".join([text] * 6)


def test_a_report_is_the_same_at_every_run_whatever_the_plot_settings(tmp_path):
    obsdesign.report(table_of("per region"), tmp_path / "a.html")
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30, "savefig.bbox": "tight"}):
        obsdesign.report(table_of("per region"), tmp_path / "b.html")
        assert matplotlib.rcParams["font.size"] == 30
    assert (tmp_path / "a.html").read_bytes() == (tmp_path / "b.html").read_bytes()

"""The reports in a real browser, opened as local files."""

import os
import re
import shutil

import pytest
from cells import ROOT, linear_cell, tampered
from pages import MARKUP

import obsdesign
from obsdesign.cell.certificate import CERTIFICATE
from obsdesign.reports.writing import write_document

OFFLINE = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]
SCREEN = {"width": 1280, "height": 800}
A4_PRINTED_PX = 680  # 180 mm


def missing(tool):
    stop = pytest.fail if os.environ.get("OBSDESIGN_REQUIRE_TOOLS") == "1" else pytest.skip
    stop(f"{tool} is not installed")


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser") or missing("Chromium")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        missing("Playwright")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=OFFLINE)


@pytest.fixture
def visit(browser):
    """Open a file; return the page, the other files it asked for, and what the console showed."""
    context = browser.new_context(viewport=SCREEN, offline=True)

    def open_file(path):
        page, requests, messages = context.new_page(), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: messages.append(message.text))
        page.on("pageerror", lambda error: messages.append(str(error)))
        page.goto(path.as_uri())
        own = (path.as_uri(), "data:")
        return page, [url for url in requests if not url.startswith(own)], messages

    yield open_file
    context.close()


@pytest.fixture(params=["lfp-force", "polito-lfp", "rc gains", "refuted", "failed"])
def report(request, tmp_path):
    path, name = tmp_path / "report.html", request.param
    if name == "lfp-force":
        obsdesign.report(ROOT / "regions" / "lfp-force.json", path)
    elif name == "polito-lfp":
        obsdesign.report(request.getfixturevalue("shared_table")(name), path)
    elif name == "failed":
        spec = linear_cell(name=MARKUP, errors={"voltage_v": 2.0})
        with pytest.raises(obsdesign.NoCertificateError) as refusal:
            obsdesign.design(spec)
        write_document(CERTIFICATE.failure_report(spec, refusal.value), path)
    else:

        def change(data):
            data["name"] = MARKUP + "W" * 100
            data["claim"]["soc_error_bound"] /= 2 if name == "refuted" else 1

        table = obsdesign.load(ROOT / "regions" / "own-gains.json")
        obsdesign.report(tampered(table, tmp_path, change), path)
    return path


def test_a_report_opens_offline_fits_the_screen_and_prints(report, visit):
    page, requests, messages = visit(report)
    assert (requests, messages) == ([], [])
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert min(widths) > 50
    assert page.evaluate("document.scripts.length") == 0
    for part in page.locator(".banner, .notice, .lists").all():
        box = part.bounding_box()
        assert box["y"] + box["height"] <= SCREEN["height"]
    for media, width in (("screen", 380), ("print", A4_PRINTED_PX)):
        page.emulate_media(media=media)
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert 1 <= len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4"))) <= 14


def test_the_watch_notices_a_request_and_a_console_error(visit, tmp_path):
    (tmp_path / "page.html").write_text('<img src="absent.png"><script>console.error(1)</script>')
    _, requests, messages = visit(tmp_path / "page.html")
    assert requests == [(tmp_path / "absent.png").as_uri()]
    assert "1" in messages

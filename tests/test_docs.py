"""The code in the README and the docs runs, and their links lead somewhere."""

import importlib
import re
import shutil
import tomllib

import pytest
from cells import ROOT

import obsdesign

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if blocks(page, language)]


@pytest.mark.parametrize("page", pages_with("python"))
def test_python_blocks_run_in_order(page, tmp_path, monkeypatch):
    for folder in ("examples", "regions"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    assert names.keys() - {"__builtins__"}


@pytest.mark.parametrize("page", pages_with("toml"))
def test_toml_blocks_design_with_the_starter_cell(page):
    starter = tomllib.loads((ROOT / "obsdesign" / "cell" / "starter.toml").read_text())
    for block in blocks(page, "toml"):
        assert (
            obsdesign.design(obsdesign.Spec(**starter | tomllib.loads(block))).claim.soc_error_bound
            < 0.2
        )


def test_the_readme_commands_run(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = "".join(blocks(ROOT / "README.md", "sh")).splitlines()
    commands = [
        line.partition("#")[0].split()[1:] for line in lines if line.startswith("obsdesign")
    ]
    assert len(commands) >= 2
    assert [cli(*command)[0] for command in commands] == [0] * len(commands)


def test_every_design_key_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    kinds = ["Cell", "RcPair", "Sensor", "Operation", "Errors", "Tolerances", "Options", "Region"]
    keys = {key for kind in kinds for key in getattr(obsdesign, kind).model_fields}
    assert [key for key in keys if not re.search(rf"[`.\n]{key}\b", text)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    text = re.sub(r"^```.*?^```|`[^`\n]*`|^    .*?$", "", page.read_text(), flags=re.S | re.M)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if "." in anchor:  # the site makes a heading of each name that python.md asks for
            module, _, name = anchor.rpartition(".")
            public = getattr(importlib.import_module(module), "__all__", ())
            assert name in public or f"<!-- describe {anchor} -->" in linked.read_text()
        elif anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            assert anchor in [
                re.sub(r"[^\w\- ]", "", h).lower().replace(" ", "-") for h in headings
            ]


def test_the_index_links_to_every_page():
    index = (ROOT / "docs" / "README.md").read_text()
    assert [page.name for page in PAGES if f"{page.name})" not in index] == []


def test_the_troubleshooting_page_quotes_real_messages():
    table = (ROOT / "docs" / "troubleshooting.md").read_text().partition("| the message says")[2]
    quotes = re.findall(r"^\| (.*?) \|", table, re.M)
    source = "".join(path.read_text() for path in (ROOT / "obsdesign").rglob("*.py"))
    assert quotes and [quote for quote in quotes if quote not in source] == []

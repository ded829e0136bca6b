"""regions/ and reports/: their regeneration, and the check that they agree."""

import runpy
import shutil

import pytest
from cells import ROOT

SCRIPT = runpy.run_path(str(ROOT / "examples" / "regenerate.py"))


def test_every_stored_table_verifies_and_its_report_agrees():
    assert list(SCRIPT["problems"](ROOT)) == [], "run `make regenerate`"


@pytest.fixture(scope="module")
def regenerated(tmp_path_factory):
    root = tmp_path_factory.mktemp("project")
    shutil.copytree(ROOT / "examples" / "own-gains", root / "examples" / "own-gains")
    (root / "reports").mkdir()
    (root / "reports" / "removed-example.md").write_text("stale")
    assert SCRIPT["main"](["--root", str(root)]) == 0
    return root


@pytest.fixture
def project(regenerated, tmp_path):
    return shutil.copytree(regenerated, tmp_path / "project")


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "old", "new", "complaint"),
    [
        ("regions/own-gains.json", "[0.005]", "[-0.005]", "is refuted"),
        ("regions/own-gains.json", '"soc_error_bound":0.0', '"soc_error_bound":0.5', ".md says"),
        ("regions/own-gains.json", "{", "", "not valid JSON"),
        ("reports/own-gains.md", "more than ", "more than 1", "own-gains.md says"),
        ("reports/own-gains.md", "0.012 V", "0.12 V", "own-gains.md says"),
        ("reports/README.md", "Verified", "Refuted", "README.md says"),
        ("reports/own-gains-figures/bound.svg", "<desc>", "<desc>0", "from another table"),
    ],
)
def test_the_check_fails_after_an_edit(name, old, new, complaint, project, capsys):
    edit(project / name, old, new)
    assert SCRIPT["main"](["--check", "--root", str(project)]) == 1
    assert complaint in capsys.readouterr().err


@pytest.mark.parametrize(
    "name",
    ["regions/own-gains.json", "reports/own-gains.md", "reports/own-gains-figures/gains.svg"],
)
def test_the_check_finds_missing_and_stray_files(name, project):
    (project / name).rename(project / "reports" / "stray.md")
    problems = list(SCRIPT["problems"](project))
    assert f"{name} is missing" in problems
    assert "reports/stray.md belongs to no table" in problems


def test_the_check_ignores_library_versions(project):
    edit(project / "reports" / "own-gains.md", "numpy ", "numpy 99.")
    edit(project / "reports" / "own-gains-figures" / "bound.svg", "<path ", '<path id="new" ')
    assert list(SCRIPT["problems"](project)) == []

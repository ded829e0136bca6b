"""Design every example again into regions/, and write reports/ and the table's JSON Schema.

usage: regenerate.py [--check] [--root DIR]

With --check it designs and writes nothing. It verifies each stored table, and compares its report
with the text that the table gives, so the result depends on no solver and no plotting library.
"""

import argparse
import json
import shutil
import sys
from itertools import zip_longest
from pathlib import Path

import obsdesign
from obsdesign.api import families
from obsdesign.api.inputs import json_schema
from obsdesign.api.reporting import certificate
from obsdesign.cell.certificate import table_curves
from obsdesign.cell.report import plots
from obsdesign.reports.document import Picture
from obsdesign.reports.markdown import escape, render_markdown
from obsdesign.reports.plots import curves, style
from obsdesign.reports.sections.record import CHECKED_WITH
from obsdesign.reports.writing import figure_folder

SHOWCASE = "lfp-force"


def overview(verdict):
    """The picture for the README."""

    def draw(figure):
        left, middle, right = style.panels(figure, columns=3, gap_in=0.7)
        curves.draw_curve(left, table_curves(verdict), len(verdict.table.model.sensors))
        left.set_title("LFP cell: force curve and regions")
        plots.draw_over_soc(middle, verdict)
        plots.draw_over_time(right, verdict)

    return Picture("overview", "", draw, height_in=2.5, width_in=9.6)


def index(verdicts):
    lines = [
        "# Certificates of the examples",
        "",
        "`python examples/regenerate.py` writes these, and their tables in `regions/`.",
        "",
        "| certificate | table | verdict | claim |",
        "| --- | --- | --- | --- |",
    ]
    for name, verdict in verdicts.items():
        top = families.named(verdict.table.family).certificate().banner(verdict)
        links = f"[{name}]({name}.md) | [{name}.json](../regions/{name}.json)"
        lines.append(f"| {links} | {escape(top.verdict)} | {escape(top.sentence)} |")
    return "\n".join(lines) + "\n"


def example_names(root):
    return sorted(path.parent.name for path in root.glob("examples/*/design.toml"))


def regenerate(root):
    from obsdesign.reports.svg import picture_svg

    # Every design comes first, so that a failure leaves the folders as they were.
    names, reports, verdicts = example_names(root), root / "reports", {}
    tables = {name: obsdesign.design(root / "examples" / name / "design.toml") for name in names}
    for stale in [*root.glob("regions/*.json"), *reports.glob("*.md"), *reports.glob("*.svg")]:
        stale.unlink()
    for stale in reports.glob("*-figures"):
        shutil.rmtree(stale)
    for name, table in tables.items():
        path = root / "regions" / f"{name}.json"
        table.save(path)
        verdicts[name] = obsdesign.report(path, reports / f"{name}.md")
        print(f"{name}: {verdicts[name].summary}")
    (reports / "README.md").write_text(index(verdicts), encoding="utf-8")
    if SHOWCASE in verdicts:
        picture = picture_svg(overview(verdicts[SHOWCASE]), tables[SHOWCASE].sha256)
        (reports / "overview.svg").write_text(picture, encoding="utf-8")
    (root / "docs").mkdir(exist_ok=True)
    (root / "docs" / "gains.schema.json").write_text(json.dumps(json_schema(), indent=1) + "\n")


def stable_lines(text):
    return [line for line in text.splitlines() if not line.startswith(f"| {CHECKED_WITH} |")]


def problems(root):
    """Yield each way in which regions/ and reports/ are wrong."""
    reports, verdicts, texts, figures = root / "reports", {}, {}, {}
    stored = [path.stem for path in sorted(root.glob("regions/*.json"))]
    if not stored:
        yield f"{root / 'regions'} holds no table"
    for name in sorted(set(example_names(root)) - set(stored)):
        yield f"regions/{name}.json is missing"
    for name in sorted(stored):
        try:
            verdict = verdicts[name] = obsdesign.verify(root / "regions" / f"{name}.json")
        except obsdesign.InputError as error:
            yield str(error)
            continue
        if not verdict:
            yield f"regions/{name}.json is refuted: {verdict.failures[0]}"
        document, path = certificate(verdict, f"{name}.json"), reports / f"{name}.md"
        texts[path] = render_markdown(document, figure_folder(path).name)
        pictures = [block.name for block in document.blocks if isinstance(block, Picture)]
        figures |= {figure_folder(path) / f"{p}.svg": document.identity for p in pictures}
    texts[reports / "README.md"] = index(verdicts)
    if SHOWCASE in verdicts:
        figures[reports / "overview.svg"] = verdicts[SHOWCASE].table.sha256
    present = {path for path in reports.rglob("[!.]*") if path.is_file()}
    for path in sorted(present | texts.keys() | figures.keys()):
        name = path.relative_to(root).as_posix()
        if path not in present:
            yield f"{name} is missing"
        elif path in texts:
            lines = [stable_lines(text) for text in (path.read_text("utf-8"), texts[path])]
            for found, wanted in zip_longest(*lines):
                if found != wanted:
                    yield f"{name} says {found!r} where its table gives {wanted!r}"
                    break
        elif path not in figures:
            yield f"{name} belongs to no table"
        elif f"<desc>{figures[path]}</desc>" not in path.read_text("utf-8"):
            yield f"{name} was drawn from another table"


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--check", action="store_true", help="only check what is stored")
    parser.add_argument("--root", type=Path, default=Path(__file__).resolve().parent.parent)
    options = parser.parse_args(arguments)
    if not options.check:
        regenerate(options.root)
    found = list(problems(options.root))
    for problem in found:
        print(problem, file=sys.stderr)
    print("Run `make regenerate`." if found else "Every table verifies, and its report agrees.")
    return int(bool(found))


if __name__ == "__main__":
    sys.exit(main())

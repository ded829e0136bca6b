"""MkDocs hooks, so that the same pages serve a git host and the site."""

import importlib
import re
from pathlib import Path

import griffe
from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parent.parent
LINKED_FOLDERS = ("benchmarks", "examples", "regions", "reports")
OVERVIEW = "overview.md"  # the project's README; docs/README.md is the index


def on_files(files, config):
    """The pages link to files beside docs/, so the site gets a copy of those."""
    for folder in LINKED_FOLDERS:
        for path in sorted((ROOT / folder).rglob("*.*")):
            name = path.relative_to(ROOT).as_posix()
            if path.is_file() and not re.search(r"/(\.|__pycache__)", name):
                files.append(File.generated(config, name, abs_src_path=str(path)))
    files.append(File.generated(config, OVERVIEW, abs_src_path=str(ROOT / "README.md")))
    return files


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri.partition("/")[0] in LINKED_FOLDERS:
        page.meta["search"] = {"exclude": True}
        return markdown
    if page.file.src_uri == OVERVIEW:
        return markdown.replace("](docs/", "](")
    markdown = markdown.replace("](../README.md", f"]({OVERVIEW}").replace("](../", "](")
    markdown = re.sub(r"<!-- describe (\S+) -->", r"::: \1\n", markdown)
    return re.sub(r"<!-- public names of (\S+) -->", _public_names, markdown)


def _public_names(match):
    names = sorted(importlib.import_module(match[1]).__all__, key=str.lower)
    only_its_text = "{members: false, show_root_heading: false, show_root_toc_entry: false}"
    module = f"::: {match[1]}\n    options: {only_its_text}"
    members = [f"::: {match[1]}.{name}" for name in names if not name.startswith("_")]
    return "\n\n".join([module, *members])


class ForTheSite(griffe.Extension):
    """Makes a link of each page that a docstring names, and keeps a list of choices as text."""

    def on_instance(self, *, obj, **_):
        if obj.docstring:
            text = re.sub(r"docs/([\w-]+\.md)", r"[\1](\1)", obj.docstring.value)
            obj.docstring.value = re.sub(r'(?m)^(\w+ : )\{(".*")\}', r"\1one of \2", text)

"""Write a document to its files."""

from dataclasses import replace
from pathlib import Path

from obsdesign.core.errors import InputError
from obsdesign.files.text import write_atomically
from obsdesign.reports.document import Document, Paragraph, Picture
from obsdesign.reports.drawing import NOT_DRAWN, drawn
from obsdesign.reports.markdown import render_markdown


def figure_folder(path: Path) -> Path:
    return path.with_name(f"{path.stem}-figures")


def write_document(document: Document, path: Path) -> None:
    from obsdesign.reports.html import render_page

    if path.suffix.lower() != ".md":
        write_together({path: render_page(document)})
        return
    folder, files, blocks = figure_folder(path), {}, list(document.blocks)
    for index, block in enumerate(blocks):
        if isinstance(block, Picture):
            if svg := drawn(block, document.identity):
                files[folder / f"{block.name}.svg"] = svg
            else:
                blocks[index] = Paragraph(f"{NOT_DRAWN} {block.caption}")
    write_together(files | {path: render_markdown(replace(document, blocks=blocks), folder.name)})


def write_together(files: dict[Path, str]) -> None:
    """Write files that belong together, after ruling out a folder in the place of any."""
    for path in files:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is a folder or a device; give the path of a file.")
    for path, text in files.items():
        write_atomically(path, text)

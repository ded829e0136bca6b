"""Write a document to its files."""

from pathlib import Path

from obsdesign.core.errors import InputError
from obsdesign.files.text import write_atomically
from obsdesign.reports.document import Document, Picture
from obsdesign.reports.markdown import render_markdown


def figure_folder(path: Path) -> Path:
    return path.with_name(f"{path.stem}-figures")


def write_document(document: Document, path: Path) -> None:
    from obsdesign.reports.html import render_page
    from obsdesign.reports.svg import picture_svg

    if path.suffix.lower() != ".md":
        write_together({path: render_page(document)})
        return
    folder = figure_folder(path)
    files = {
        folder / f"{block.name}.svg": picture_svg(block, document.identity)
        for block in document.blocks
        if isinstance(block, Picture)
    }
    write_together(files | {path: render_markdown(document, folder.name)})


def write_together(files: dict[Path, str]) -> None:
    """Write files that belong together, after ruling out a folder in the place of any."""
    for path in files:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is a folder or a device; give the path of a file.")
    for path, text in files.items():
        write_atomically(path, text)

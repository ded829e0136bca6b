"""Check the request for an export, and write its files."""

import os
import re
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from obsdesign.core.errors import InputError
from obsdesign.files.text import write_atomically

if TYPE_CHECKING:
    from obsdesign.codegen.interface import Interface

# Each names a module here with `render(interface, prefix)`. Only the chosen one is imported.
_TARGETS = {"c": "c99", "python": "python", "matlab": "matlab", "csv": "spreadsheet", "fmu": "fmu"}
_LONGEST_PREFIX = 22  # C99 tells external names apart by their first 31 characters


def checked_request(folder: str | os.PathLike[str], to: str, prefix: str) -> tuple[Path, str, str]:
    """The folder, the target and the prefix, each in its plain form."""
    if not isinstance(to, str) or to.lower() not in _TARGETS:
        raise InputError(f"to: choose one of {', '.join(_TARGETS)} (got {to!r}).")
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"folder: expected a path, got {type(folder).__name__}.")
    folder, prefix = Path(folder), _checked_prefix(prefix)
    if os.path.lexists(folder) and not folder.is_dir():
        raise InputError(f"{folder}: this is a file; give a folder to export into.")
    return folder, to.lower(), prefix


def write_export(interface: "Interface", folder: Path, to: str, prefix: str) -> list[Path]:
    rendered = import_module(f"obsdesign.codegen.{_TARGETS[to]}").render(interface, prefix)
    files = {folder / f"{prefix}_{end}": data for end, data in rendered.items()}
    if to == "c":
        from obsdesign.codegen.c_library import library_files

        files |= library_files(interface, prefix, folder)
    for path in files:
        if os.path.lexists(path) and not path.is_file():
            raise InputError(f"{path}: this is not a file; move it, or choose another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, ValueError) as error:
        raise InputError(f"{folder}: cannot be made ({error}); choose another folder.") from None
    for path, content in files.items():
        write_atomically(path, content)
    return list(files)


def _checked_prefix(prefix: object) -> str:
    name = prefix.removesuffix("_") if isinstance(prefix, str) else ""
    if len(name) > _LONGEST_PREFIX or not re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9])*", name):
        raise InputError(
            f"prefix: give up to {_LONGEST_PREFIX} letters, digits and single underscores, "
            f"starting with a letter, such as cell_a (got {prefix!r})."
        )
    return name

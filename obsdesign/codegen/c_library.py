"""What makes a folder of C exports a library: build files, manifests, and a program for logs.

A user's project may have files of these names, so only those that an export wrote are replaced.
"""

import os
import re
from pathlib import Path
from typing import NamedTuple

from obsdesign.codegen.c99 import string
from obsdesign.codegen.c_language import C99
from obsdesign.codegen.interface import Interface
from obsdesign.codegen.program import Program
from obsdesign.codegen.source import fill
from obsdesign.files.logs import CURRENT, TEMPERATURE, TIME, VOLTAGE
from obsdesign.version import __version__

BUILD_FILES = ("CMakeLists.txt", "library.json", "library.properties", "zephyr/module.yml")
_MARK = "Written by obsdesign"
_OPENING_BYTES = 4096
_LONGEST_NAME = 100  # PlatformIO's description is short
#: The Battery Data Format's names for programs.
_MACHINE_NAMES = {
    TIME: "test_time_second",
    CURRENT: "current_ampere",
    VOLTAGE: "voltage_volt",
    TEMPERATURE: "surface_temperature_celsius",
}


class Export(NamedTuple):
    module: str  # as "soc_observer"
    stem: str  # of its other files, as "soc_pack_"
    replays: bool

    @property
    def prefix(self) -> str:
        return self.module.rpartition("_")[0]


def library_files(interface: Interface, prefix: str, folder: Path) -> dict[Path, str]:
    """The build files cover the exports already in `folder` too, and are all written or none."""
    stem = f"{prefix}_{interface.part}"
    files, program = {}, folder / f"{stem}replay.c"
    if interface.log_columns and _is_replaceable(program):
        files[program] = _replay_program(interface, prefix)
    files[folder / f"{stem}misra.txt"] = fill("misra.txt", interface, prefix)
    if all(_is_replaceable(folder / name) for name in BUILD_FILES):
        own = Export(f"{prefix}_{interface.module}", stem, program in files)
        # Two with one prefix define the same functions, so the new one takes the old one's place.
        others = [other for other in _exports_in(folder) if other.prefix != prefix]
        values = {
            "exports": sorted([own, *others]),
            "name": own.module,
            "description": _description(interface),
            "version": __version__,
        }
        for name in BUILD_FILES:
            files[folder / name] = fill(Path(name).name, interface, prefix, **values)
    return files


def _opening(path: Path) -> str:
    """Empty for what is no readable file."""
    try:
        if path.is_file():
            with path.open("rb") as stream:
                return stream.read(_OPENING_BYTES).decode("latin-1")
    except OSError:
        pass
    return ""


def _is_replaceable(path: Path) -> bool:
    if os.path.lexists(path):
        return _MARK in _opening(path)
    return not os.path.lexists(path.parent) or path.parent.is_dir()


def _exports_in(folder: Path) -> list[Export]:
    found = []
    for path in folder.glob("*_tables.h") if os.path.isdir(folder) else ():  # noqa: PTH112
        named = re.match(r"/\* The constants of (\w+)\.c;", _opening(path), re.ASCII)
        stem = path.name.removesuffix("tables.h")
        if named and re.fullmatch(r"\w+", stem, re.ASCII) and (folder / f"{named[1]}.c").is_file():
            found.append(Export(named[1], stem, _MARK in _opening(folder / f"{stem}replay.c")))
    return found


def _description(interface: Interface) -> str:
    """One line that is plain text in every manifest, and in the HTML that an IDE makes of it."""
    name = ""
    for letter in interface.verdict.table.name:
        is_plain = re.fullmatch(r"[A-Za-z0-9 .,()+_-]", letter)
        spelt = letter if is_plain else f"(U+{ord(letter):04X})"
        if len(name + spelt) > _LONGEST_NAME:
            name += "..."
            break
        name += spelt
    return f"{interface.title}, for {name}."


def _replay_program(interface: Interface, prefix: str) -> str:
    program = Program(C99(interface, prefix), interface)
    labels = [TIME, CURRENT, *interface.log_columns, *[TEMPERATURE] * program.takes_temperature]
    is_optional = program.takes_temperature and not interface.needs_temperature
    return fill(
        "replay.c",
        interface,
        prefix,
        string=string,
        program=program,
        labels=[(label, _MACHINE_NAMES.get(label, label)) for label in labels],
        needed=len(labels) - is_optional,
        longest_label=max(len(label.encode()) for label in labels),
        fields=interface.fields(interface.estimator.kernel.estimate),
    )

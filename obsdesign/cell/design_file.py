"""A spec as a commented design file, with its large tables as CSV files beside it."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from obsdesign.core.errors import InputError
from obsdesign.core.records import Record
from obsdesign.files.text import write_atomically
from obsdesign.model.curves import Curve

if TYPE_CHECKING:
    from obsdesign.cell.spec import Spec

DESIGN_FILE = "design.toml"
_MOST_INLINE_VALUES = 8
_WIDTH = 100


def design_files(
    spec: "Spec", *, header: Sequence[str] = (), comments: Mapping[str, str] | None = None
) -> dict[str, str]:
    """File names and their text; `Spec.from_file` reads them back to the same values.

    `header` holds the paragraphs of the opening comment. `comments` go above the keys that they
    name, such as "errors", "errors.voltage_v", "cell.rc[0].tau_s" or "sensors.force.error".
    """
    writer = _Writer(dict(comments or {}))
    lines = [line for paragraph in header for line in _comment(paragraph)]
    lines += writer.section(spec, "", "")
    if writer.comments:
        raise ValueError(f"no such keys in the design file: {sorted(writer.comments)}")
    return writer.tables | {DESIGN_FILE: "\n".join(lines).lstrip("\n") + "\n"}


def write_design_files(files: Mapping[str, str | bytes], folder: Path, *, force: bool) -> Path:
    """Write `files` into `folder` and return the design file's path.

    Without `force`, nothing is written if a file would be replaced by a different one.
    """
    contents = {
        folder / name: text.encode() if isinstance(text, str) else text
        for name, text in files.items()
    }
    for path, content in contents.items():
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is a folder or a device; choose another folder.")
        if path.exists() and not force and not _holds(path, content):
            raise InputError(
                f"{path}: it exists already; choose another folder, or pass --force "
                "(force=True in Python)."
            )
    # The design file goes last, so that it never names a table that is not there yet.
    for path in sorted(contents, key=lambda path: path.name == DESIGN_FILE):
        write_atomically(path, contents[path])
    return folder / DESIGN_FILE


def _holds(path: Path, content: bytes) -> bool:
    return path.stat().st_size == len(content) and path.read_bytes() == content


class _Writer:
    """Uses up the comments and collects the tables as it goes."""

    def __init__(self, comments: dict[str, str]) -> None:
        self.comments = comments
        self.tables: dict[str, str] = {}

    def section(self, record: Record, path: str, heading: str) -> list[str]:
        keys = self._note(path)
        if heading:
            keys.append(heading)
        opening, inner = len(keys), []
        for name, field in type(record).model_fields.items():
            value, key = getattr(record, name), f"{path}.{name}".lstrip(".")
            children = list(_sections(key, value))
            if children:
                inner += self._note(key, gap=True) if children[0][1] != key else []
                for child in children:
                    inner += self.section(*child)
            elif value is None:
                keys += self._note(key)
            elif key in self.comments or value != field.get_default(call_default_factory=True):
                keys += self._note(key)
                keys.append(f"{name} = {self._value(key, value)}")
        empty = len(keys) == opening == 1 and bool(heading)
        return inner if empty else ["", *keys, *inner]

    def _note(self, key: str, *, gap: bool = False) -> list[str]:
        if key not in self.comments:
            return []
        lines = _comment(self.comments.pop(key))
        return ["", *lines] if gap else lines

    def _value(self, key: str, value: object) -> str:
        if not isinstance(value, Curve):
            return _toml(value)
        # A CSV table has no place for a sampled function's errors.
        if np.size(value.values or ()) <= _MOST_INLINE_VALUES or value.sampling_error is not None:
            return _toml(value.model_dump(exclude_none=True))
        stem, column = _table_names(key)
        self.tables[f"{stem}.csv"] = _csv(value, column)
        return _toml({"file": f"{stem}.csv"})


def _sections(key: str, value: object) -> Iterator[tuple[Record, str, str]]:
    """The records in `value` that get a heading, each with its path and that heading."""
    if isinstance(value, Record) and not isinstance(value, Curve):
        yield value, key, f"[{key}]"
    elif isinstance(value, tuple):
        for index, item in enumerate(value):
            if isinstance(item, Record):
                yield item, f"{key}[{index}]", f"[[{key}]]"
    elif isinstance(value, dict):
        for name, item in value.items():
            if isinstance(item, Record):
                yield item, f"{key}.{name}", f"[{key}.{name}]"


def _table_names(key: str) -> tuple[str, str]:
    """A table's file name without its ending, and the heading of its values."""
    section, *middle, name = key.split(".")
    if section == "sensors":
        return f"sensor_{middle[0]}", "value"
    if section == "errors":
        return f"block_{name}", "value"
    if middle == ["hysteresis"]:
        return "hysteresis", "value"
    owner, _, index = "".join(middle).removesuffix("]").partition("[")
    prefix = f"{owner}{int(index) + 1}_" if middle else ""
    return prefix + name.partition("_")[0], "ocv_v" if name == "ocv" else name


def _csv(curve: Curve, column: str) -> str:
    axes = {name: axis for name in ("temperature_c", "soc") if (axis := getattr(curve, name))}
    values = np.array(curve.values).ravel().tolist()
    rows = [
        ",".join(map(repr, (*point[::-1], value)))
        for point, value in zip(product(*axes.values()), values, strict=True)
    ]
    return "\n".join([",".join([*reversed(axes), column]), *rows]) + "\n"


def _toml(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return '"' + "".join(map(_escaped, value)) + '"'
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return repr(value)


def _escaped(character: str) -> str:
    if character in '"\\':
        return "\\" + character
    return character if character.isprintable() else f"\\U{ord(character):08x}"


def _comment(text: str) -> list[str]:
    """Comment lines that no character of `text` can end early."""
    lines = []
    for line in text.splitlines() or [""]:
        printable = "".join(c if c.isprintable() else " " for c in line)
        lines += textwrap.wrap(printable, _WIDTH - 2, break_on_hyphens=False) or [""]
    return [f"# {line}".rstrip() for line in lines]

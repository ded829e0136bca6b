"""What every gain table starts with, and its text."""

import hashlib
import json
import os
from pathlib import Path
from typing import Literal, TypeAlias

from pydantic import Field

from obsdesign.core.display import Displayed
from obsdesign.core.records import Name, Record

FORMAT = "obsdesign.gains"
FORMAT_VERSION = 1  # of every table that needs nothing newer
NEWEST_FORMAT_VERSION = 2
_LINE_WIDTH = 160


class Origin(Record):
    """How the table was made; no part of the proof."""

    generator: Name
    method: Name
    solvers: tuple[Name, ...] = Field(max_length=8)
    notes: tuple[str, ...] = Field(max_length=64)


class BaseTable(Record, Displayed):
    """What every family's table starts with. A section `model` is written without its nulls."""

    format: Literal["obsdesign.gains"]
    format_version: Literal[1]
    family: str
    name: Name
    origin: Origin

    def to_json(self) -> str:
        """Give the text of `gains.json`.

        Returns
        -------
        str
            Equal gain tables give equal text.
        """
        data = self.model_dump(mode="json")
        if "model" in data:
            data |= self.model_dump(mode="json", include={"model"}, exclude_none=True)
        return _layout(data, "") + "\n"

    @property
    def sha256(self) -> str:
        """The hash of `to_json()`. It identifies the gain table and proves nothing."""
        return hashlib.sha256(self.to_json().encode()).hexdigest()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the gain table as JSON, atomically.

        Parameters
        ----------
        path : path
            The file to write or replace.

        Raises
        ------
        InputError
            If it cannot be written.
        """
        from obsdesign.files.text import write_atomically  # the verifier loads no file code

        write_atomically(Path(path), self.to_json())

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name!r}>"

    def __str__(self) -> str:
        return repr(self)


AnyTable: TypeAlias = BaseTable | str | os.PathLike[str]


def _layout(value: object, indent: str) -> str:
    """JSON with short items and rows of numbers on one line each."""
    compact = json.dumps(value, allow_nan=False, separators=(",", ":"))
    inner = indent + " "
    if len(compact) > _LINE_WIDTH and isinstance(value, dict):
        lines = [f"{inner}{json.dumps(key)}: {_layout(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if len(compact) > _LINE_WIDTH and isinstance(value, list) and not isinstance(value[0], float):
        return "[\n" + ",\n".join(inner + _layout(item, inner) for item in value) + f"\n{indent}]"
    return compact

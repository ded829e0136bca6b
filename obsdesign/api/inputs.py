"""Specs and gain tables of any family, from their files."""

import os
import re
from pathlib import Path
from typing import Any, TypeAlias

from pydantic.json_schema import models_json_schema

from obsdesign.api import families
from obsdesign.core.records import Record, parse
from obsdesign.files.text import read_toml
from obsdesign.proof import table_file
from obsdesign.proof.table import AnyTable, BaseTable

AnySpec: TypeAlias = Record | str | os.PathLike[str]


def any_spec(spec: AnySpec) -> Record:
    """The validated spec. A design file is read once, so it may be a pipe."""
    if isinstance(spec, str | os.PathLike):
        return parse_design(read_toml(Path(spec)), Path(spec))
    kind: type[Record] = families.of_spec(spec).spec_class()
    return parse(kind, dict(spec), kind.__name__)  # a copy made in Python has skipped its checks


def parse_design(data: dict[str, Any], path: Path) -> Record:
    """The spec in a design file's data; the curves that it names are found beside `path`."""
    kind: type[Record] = families.of_design(data, str(path)).spec_class()
    return parse(kind, data, str(path), {"folder": path.parent})


def load(path: str | os.PathLike[str]) -> Any:
    """Read a gain table of any family. This checks its form only; `verify` checks its claim.

    Parameters
    ----------
    path : path
        A `gains.json`.

    Returns
    -------
    GainTable
        Or the gain table of the family that the file names.

    Raises
    ------
    InputError
        If the file cannot be read, or is not a gain table.

    Examples
    --------
    With `table` from `help(obsdesign)`:

    >>> import obsdesign
    >>> table.save("gains.json")
    >>> obsdesign.load("gains.json").sha256 == table.sha256
    True
    """
    return _table(table_file.read_data(path), str(path))


def from_json(text: str, source: str) -> Any:
    return _table(table_file.decode(text, source), source)


def _table(data: dict[str, Any], source: str) -> BaseTable:
    family = families.of_format(data.get("family"), data.get("format_version"), source)
    kind: type[BaseTable] = family.table_class()
    return table_file.parse_table(kind, data, source)


def any_table(table: AnyTable) -> BaseTable:
    return table if isinstance(table, BaseTable) else load(table)


def json_schema() -> dict[str, Any]:
    """The JSON Schema of `gains.json`, for every family."""
    listed = [each for f in families.FAMILIES.values() for each in (f, *f.variants().values())]
    kinds = [family.table_class() for family in listed]
    tables, schema = models_json_schema([(kind, "validation") for kind in kinds])
    del schema["$defs"]["Curve"]["properties"]["file"]
    for definition in schema["$defs"].values():
        _share_out_docstring(definition)
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "An obsdesign gain table",
        "oneOf": list(tables.values()),
        **schema,
    }


def _share_out_docstring(definition: dict[str, Any]) -> None:
    """Pydantic describes a record by its whole docstring; give each key its own part."""
    if "description" not in definition:
        return
    definition["description"], *sections = re.split(r"\n\n.+\n-{3,}\n", definition["description"])
    for key, text in re.findall(r"(?m)^(\w+) : .*((?:\n    .*)+)", "\n".join(sections)):
        if key in definition["properties"]:
            definition["properties"][key]["description"] = " ".join(text.split())

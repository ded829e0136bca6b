"""What the generated sources share: the templates, their opening comment and their numbers."""

import json
import re
import textwrap
from collections.abc import Callable, Iterator
from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from obsdesign.cell.arrays import Flag
from obsdesign.cell.check import Verdict
from obsdesign.core.formats import round_up
from obsdesign.model.cell import Model
from obsdesign.proof.verdict import BaseVerdict
from obsdesign.version import __version__

_WIDTH = 100
_FLAG_MEANINGS = {
    Flag.PAUSED: "no correction; charge was counted",
    Flag.BAD_READING: "a reading is missing or implausible",
    Flag.BAD_CURRENT: "the current is missing or implausible; taken as zero",
    Flag.TIME_STEP: "the elapsed time is outside the certified range",
    Flag.OUT_OF_LIMITS: "the current or temperature is outside the certified range",
    Flag.CONTRADICTION: "the readings contradict the assumptions",
    Flag.LONG_PAUSE: "corrections have been rarer than the claim assumes",
    Flag.UNPROVED: "no bound is proved until a restart; it is given as 1",
}


def fill(
    template: str, verdict: BaseVerdict[Any], prefix: str, *, units: str = "", **values: object
) -> str:
    """Fill a template of the table's family, which sees `values`, `table`, `about`, `p` and `P`.

    `units` lists the inputs' units after time and current, such as "voltage in V". Any family's
    template may include the `.c.inc` files in `exporters/templates`.
    """
    package = f"obsdesign.{verdict.table.family}"
    if isinstance(verdict, Verdict):
        package, units = "obsdesign.codegen", _units(verdict.table.model)
        values["flags"] = [(flag.name, flag.value, _FLAG_MEANINGS[flag]) for flag in Flag]
    templates = Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader("obsdesign.codegen")]),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters |= {"comment": comment, "round_up": round_up}
    return templates.get_template(f"{template}.jinja").render(
        table=verdict.table,
        about=list(describe(verdict, units)),
        p=prefix,
        P=prefix.upper(),
        **values,
    )


def _units(model: Model) -> str:
    outputs = zip(model.output_names, model.output_units, strict=True)
    return ", ".join([*(f"{name} in {unit}" for name, unit in outputs), "temperature in degC"])


def describe(verdict: BaseVerdict[Any], units: str) -> Iterator[str]:
    """The paragraphs that open every source file. They hold users' text."""
    table = verdict.table
    yield f'{"Pack" if table.family == "pack" else "Cell"}: "{table.name}"'
    yield f"Table SHA-256: {table.sha256}"
    yield f"Written by obsdesign {__version__}. An edit voids the claim: export again instead."
    yield ""
    yield (
        f"Units: time in s, current in A, {units or 'voltage in V'}. SOC and its bound are "
        "fractions from 0 to 1. POSITIVE CURRENT DISCHARGES the cell."
    )
    yield ""
    yield f"Claim: {verdict.summary}"
    yield ""
    yield "Assumptions:"
    yield from (f"- {sentence}" for sentence in verdict.assumptions)


def comment(paragraphs: list[str], margin: str) -> str:
    """Lines of printable ASCII that end no comment and form no trigraph, in any language here."""
    lines = []
    for paragraph in paragraphs:
        text = re.sub(r"[^ -~]", lambda match: json.dumps(match[0])[1:-1], paragraph)
        text = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", r"\\", text)
        hanging = "  " * text.startswith("- ")
        lines += textwrap.wrap(text, _WIDTH - len(margin) - 1, subsequent_indent=hanging) or [""]
    return "\n".join(f"{margin} {line}".rstrip() for line in lines)


def nested(value: Any, number: Callable[[Any], str], brackets: str, indent: str = "") -> str:
    """Nested lists as a literal, with as much on a line as fits."""
    if not isinstance(value, list | tuple):
        return number(value)
    inner = indent + "    "
    items = [nested(item, number, brackets, inner) for item in value]
    line = ", ".join(items)
    if "\n" not in line and len(inner) + len(line) < _WIDTH:
        return brackets[0] + line + brackets[1]
    if any(isinstance(item, list | tuple) for item in value):
        rows = [f"{item}," for item in items]
    else:
        rows = textwrap.wrap(line + ",", _WIDTH - len(inner), break_on_hyphens=False)
    return "\n".join([brackets[0], *(inner + row for row in rows), indent + brackets[1]])

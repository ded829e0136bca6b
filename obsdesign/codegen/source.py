"""What the generated sources share: the templates, their opening comment and their numbers."""

import json
import re
import textwrap
from collections.abc import Callable, Iterator
from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, PrefixLoader, StrictUndefined

from obsdesign.codegen.interface import Interface
from obsdesign.codegen.language import WIDTH, without_comment_marks
from obsdesign.version import __version__


def fill(template: str, interface: Interface, prefix: str, **values: object) -> str:
    """A template sees `values`, `interface`, `table`, `about`, `flags`, and the prefix `p`, `P`."""
    # A family's template takes the place of the shared one, and may extend it as "shared/NAME".
    shared = PackageLoader("obsdesign.codegen")
    loaders = [PackageLoader(interface.package), shared, PrefixLoader({"shared": shared})]
    templates = Environment(
        loader=ChoiceLoader(loaders),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters["comment"] = comment
    meanings = interface.estimator.kernel.flags
    return templates.get_template(f"{template}.jinja").render(
        interface=interface,
        table=interface.verdict.table,
        about=list(describe(interface)),
        flags=[(flag.name, flag.value, meaning) for flag, meaning in meanings.items()],
        p=prefix,
        P=prefix.upper(),
        **values,
    )


def describe(interface: Interface) -> Iterator[str]:
    """The paragraphs that open every source file. They hold users' text."""
    verdict = interface.verdict
    yield f'{interface.subject.capitalize()}: "{verdict.table.name}"'
    yield f"Table SHA-256: {verdict.table.sha256}"
    yield f"Written by obsdesign {__version__}. An edit voids the claim: export again instead."
    yield ""
    yield interface.conventions.format(units=interface.units)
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
        text = without_comment_marks(text)
        hanging = "  " * text.startswith("- ")
        lines += textwrap.wrap(text, WIDTH - len(margin) - 1, subsequent_indent=hanging) or [""]
    return "\n".join(f"{margin} {line}".rstrip() for line in lines)


def nested(value: Any, number: Callable[[Any], str], brackets: str, indent: str = "") -> str:
    """Nested lists as a literal, with as much on a line as fits."""
    if not isinstance(value, list | tuple):
        return number(value)
    inner = indent + "    "
    items = [nested(item, number, brackets, inner) for item in value]
    line = ", ".join(items)
    if "\n" not in line and len(inner) + len(line) < WIDTH:
        return brackets[0] + line + brackets[1]
    if any(isinstance(item, list | tuple) for item in value):
        rows = [f"{item}," for item in items]
    else:
        rows = textwrap.wrap(line + ",", WIDTH - len(inner), break_on_hyphens=False)
    return "\n".join([brackets[0], *(inner + row for row in rows), indent + brackets[1]])

"""A document as one self-contained HTML page, or as a fragment for a notebook."""

from base64 import b64encode
from collections.abc import Sequence
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from obsdesign.reports.document import Block, Document, printable
from obsdesign.reports.drawing import NOT_DRAWN, drawn, typeset


def _data_address(svg: str | None) -> str | None:
    # As images, the figures cannot share names or styles with each other or with a notebook.
    return svg and "data:image/svg+xml;base64," + b64encode(svg.encode()).decode()


def _as_text(value: object) -> object:
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("obsdesign.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_as_text,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["kind"] = lambda block: type(block).__name__
    templates.filters["drawn"] = lambda picture: _data_address(drawn(picture))
    templates.filters["typeset"] = lambda tex: _data_address(typeset(tex))
    templates.globals["not_drawn"] = NOT_DRAWN
    return templates


def render_page(document: Document) -> str:
    page = _templates().get_template("page.html")
    return page.render(document=document, blocks=document.blocks) + "\n"


def render_fragment(blocks: Sequence[Block]) -> str:
    return _templates().get_template("fragment.html").render(blocks=blocks)

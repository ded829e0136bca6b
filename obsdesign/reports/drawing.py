"""A figure that cannot be drawn is left out, and costs no result."""

import warnings
from collections.abc import Callable
from typing import TypeVar

from obsdesign.core.errors import InstallationWarning
from obsdesign.reports.document import Picture

T = TypeVar("T")
NOT_DRAWN = "This figure could not be drawn."


def attempt(draw: Callable[[], T]) -> T | None:
    """What `draw` returns, or None and a warning. `draw` is to import matplotlib itself."""
    try:
        return draw()
    except Exception as error:
        warnings.warn(
            f"A figure could not be drawn, and is left out ({type(error).__name__}: {error}). "
            "No result depends on it. Try `pip install --upgrade matplotlib`.",
            InstallationWarning,
            stacklevel=1,
        )
        return None


def drawn(picture: Picture, identity: str = "") -> str | None:
    def draw() -> str:
        from obsdesign.reports.svg import picture_svg

        return picture_svg(picture, identity)

    return attempt(draw)


def typeset(tex: str) -> str | None:
    def draw() -> str:
        from obsdesign.reports.svg import formula_svg

        return formula_svg(tex)

    return attempt(draw)

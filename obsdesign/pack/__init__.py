"""The emptiest and the fullest cell of a series pack; docs/pack.md describes both estimators."""

from typing import TYPE_CHECKING

from obsdesign.core.facade import lazy_names

if TYPE_CHECKING:
    from obsdesign.pack.observer import PackObserver
    from obsdesign.pack.simulation import simulate
    from obsdesign.pack.spec import Pack, PackSpec
    from obsdesign.pack.table import PackTable

# Loaded on first use, so that checking a table imports no compiler.
_HOMES = {
    "Pack": "pack.spec",
    "PackObserver": "pack.observer",
    "PackSpec": "pack.spec",
    "PackTable": "pack.table",
    "simulate": "pack.simulation",
}

__all__ = ["Pack", "PackObserver", "PackSpec", "PackTable", "simulate"]
__getattr__, __dir__ = lazy_names(__name__, _HOMES)

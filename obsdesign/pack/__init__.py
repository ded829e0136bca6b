"""The emptiest and the fullest cell of a series pack.

The usual `obsdesign.design`, `verify`, `replay`, `stress` and `export` serve this family too.
docs/pack.md describes its two estimators: one follows the limiting cell, and the other keeps an
interval around each extreme.

Examples
--------
>>> import obsdesign
>>> from obsdesign import pack
>>> spec = pack.PackSpec(
...     cell={
...         "capacity_ah": 50.0,
...         "soc_range": (0.05, 0.95),
...         "ocv": {"polynomial": [3.2, 1.0]},
...         "r0_ohm": 0.001,
...     },
...     pack={"cells": 3, "spread": 0.05},
...     operation={"sample_time_s": 1, "max_discharge_a": 100, "max_charge_a": 50},
...     errors={"voltage_v": 0.01, "current_a": 0.3},
... )
>>> table = obsdesign.design(spec)
>>> obsdesign.verify(table).soc_error_bound < 0.05
True
"""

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

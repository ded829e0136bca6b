"""Battery state-of-charge observers with a proved error bound."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from obsdesign.core import display as _display
from obsdesign.core.errors import InputError, NoCertificateError
from obsdesign.version import __version__

if TYPE_CHECKING:
    from obsdesign.api.actions import design, export, replay, stress, verify
    from obsdesign.api.inputs import load
    from obsdesign.api.reporting import report
    from obsdesign.cell.baselines import compare
    from obsdesign.cell.methods import compare_methods
    from obsdesign.cell.observer import Observer
    from obsdesign.cell.partition import partition
    from obsdesign.cell.report.explorer import explore
    from obsdesign.cell.report.tradeoff import trade_off
    from obsdesign.cell.simulation import simulate
    from obsdesign.cell.spec import Options, Region, Spec
    from obsdesign.cell.table import GainTable
    from obsdesign.files.inspection import inspect
    from obsdesign.files.options import ReadOptions
    from obsdesign.fitting.driver import fit
    from obsdesign.importers.esc import from_esc
    from obsdesign.importers.pybamm_values import from_pybamm
    from obsdesign.importers.thevenin_model import from_thevenin
    from obsdesign.model.cell import Cell, Errors, Operation, RcPair, Sensor, Tolerances
    from obsdesign.model.curves import Curve
    from obsdesign.regions.turning import find_turning_points
    from obsdesign.reports.registry import View
    from obsdesign.runtime.flags import Flag
    from obsdesign.sweeps.running import sweep

# Loaded on first use, so that checking a table imports neither a solver nor a compiler.
_HOMES = {
    **dict.fromkeys(
        ["Cell", "Errors", "Operation", "RcPair", "Sensor", "Tolerances"], "model.cell"
    ),
    **dict.fromkeys(["Options", "Region", "Spec"], "cell.spec"),
    "GainTable": "cell.table",
    "load": "api.inputs",
    **dict.fromkeys(["design", "export", "replay", "stress", "verify"], "api.actions"),
    "Curve": "model.curves",
    "Flag": "runtime.flags",
    "Observer": "cell.observer",
    "ReadOptions": "files.options",
    "compare": "cell.baselines",
    "compare_methods": "cell.methods",
    "explore": "cell.report.explorer",
    "find_turning_points": "regions.turning",
    "fit": "fitting.driver",
    "from_esc": "importers.esc",
    "from_pybamm": "importers.pybamm_values",
    "from_thevenin": "importers.thevenin_model",
    "inspect": "files.inspection",
    "partition": "cell.partition",
    "report": "api.reporting",
    "simulate": "cell.simulation",
    "sweep": "sweeps.running",
    "trade_off": "cell.report.tradeoff",
}

__all__ = [
    "Cell",
    "Curve",
    "Errors",
    "Flag",
    "GainTable",
    "InputError",
    "NoCertificateError",
    "Observer",
    "Operation",
    "Options",
    "RcPair",
    "ReadOptions",
    "Region",
    "Sensor",
    "Spec",
    "Tolerances",
    "__version__",
    "compare",
    "compare_methods",
    "design",
    "explore",
    "export",
    "find_turning_points",
    "fit",
    "from_esc",
    "from_pybamm",
    "from_thevenin",
    "inspect",
    "load",
    "partition",
    "replay",
    "report",
    "simulate",
    "stress",
    "sweep",
    "trade_off",
    "verify",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'obsdesign' has no attribute {name!r}")
    return getattr(import_module(f"obsdesign.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__


def _view_of(result: object) -> "View":
    from obsdesign.api.reporting import view_of

    return view_of(result)


_display.Views.of = _view_of

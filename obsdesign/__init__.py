"""Battery state-of-charge observers with a proved error bound.

`design` turns a `Spec` or a design file into a gain table, `verify` checks its claim, `Observer`
and `replay` run it, and `export` writes it as code. `fit` makes a spec from cycler logs.
`obsdesign.pack`, `obsdesign.health` and `obsdesign.lipschitz` hold the other families. SOC is a
fraction. Positive current discharges, except in a log, where it charges.

Examples
--------
>>> import obsdesign
>>> spec = obsdesign.Spec(
...     name="my-cell",
...     cell={
...         "capacity_ah": 3.0,
...         "soc_range": (0.05, 0.95),
...         "ocv": {"polynomial": [3.2, 1.0]},
...         "r0_ohm": 0.02,
...         "rc": [{"r_ohm": 0.01, "tau_s": 30}],
...     },
...     operation={"sample_time_s": 1, "max_discharge_a": 9, "max_charge_a": 3},
...     errors={"voltage_v": 0.015, "current_a": 0.03},
... )
>>> table = obsdesign.design(spec)
>>> log = obsdesign.simulate(spec, current_a=([6.0] * 60 + [0.0] * 60) * 20)
>>> result = obsdesign.replay(table, log, initial_soc=0.5)
>>> print(result.soc_error_bound[-1] < 0.03)
True
"""

from typing import TYPE_CHECKING

from obsdesign.core import display as _display
from obsdesign.core.errors import InputError as InputError
from obsdesign.core.errors import NoCertificateError as NoCertificateError
from obsdesign.core.facade import lazy_names
from obsdesign.version import __version__ as __version__

if TYPE_CHECKING:
    from obsdesign.api.actions import design as design
    from obsdesign.api.actions import export as export
    from obsdesign.api.actions import replay as replay
    from obsdesign.api.actions import stress as stress
    from obsdesign.api.actions import verify as verify
    from obsdesign.api.inputs import load as load
    from obsdesign.api.reporting import report as report
    from obsdesign.api.validation import validate as validate
    from obsdesign.cell.baselines import compare as compare
    from obsdesign.cell.methods import compare_methods as compare_methods
    from obsdesign.cell.observer import Observer as Observer
    from obsdesign.cell.partition import partition as partition
    from obsdesign.cell.report.explorer import explore as explore
    from obsdesign.cell.report.tradeoff import trade_off as trade_off
    from obsdesign.cell.simulation import simulate as simulate
    from obsdesign.cell.spec import Options as Options
    from obsdesign.cell.spec import Region as Region
    from obsdesign.cell.spec import Spec as Spec
    from obsdesign.cell.table import GainTable as GainTable
    from obsdesign.files.inspection import inspect as inspect
    from obsdesign.files.options import ReadOptions as ReadOptions
    from obsdesign.fitting.driver import fit as fit
    from obsdesign.importers.esc import from_esc as from_esc
    from obsdesign.importers.pybamm_values import from_pybamm as from_pybamm
    from obsdesign.importers.thevenin_model import from_thevenin as from_thevenin
    from obsdesign.model.cell import BlockErrors as BlockErrors
    from obsdesign.model.cell import Cell as Cell
    from obsdesign.model.cell import Errors as Errors
    from obsdesign.model.cell import Hysteresis as Hysteresis
    from obsdesign.model.cell import Operation as Operation
    from obsdesign.model.cell import Polarisation as Polarisation
    from obsdesign.model.cell import RcPair as RcPair
    from obsdesign.model.cell import Sensor as Sensor
    from obsdesign.model.cell import Tolerances as Tolerances
    from obsdesign.model.curves import Curve as Curve
    from obsdesign.regions.turning import find_turning_points as find_turning_points
    from obsdesign.reports.registry import View
    from obsdesign.runtime.flags import Flag as Flag
    from obsdesign.sweeps.running import sweep as sweep

# Loaded on first use, so that checking a table imports neither a solver nor a compiler.
_HOMES = {
    **dict.fromkeys(
        ["Cell", "Errors", "Operation", "RcPair", "Sensor", "Tolerances"], "model.cell"
    ),
    **dict.fromkeys(["BlockErrors", "Hysteresis", "Polarisation"], "model.cell"),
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
    "validate": "api.validation",
}

__getattr__, __dir__ = lazy_names(
    __name__, _HOMES, "InputError", "NoCertificateError", "__version__"
)

if not TYPE_CHECKING:  # a type checker goes by the imports above
    __all__ = __dir__()


def _view_of(result: object) -> "View":
    from obsdesign.api.reporting import view_of

    return view_of(result)


_display.Views.of = _view_of

"""Resistance and state of health: a Kalman filter for SOC, with an adaptive circuit observer.

The usual `obsdesign.design`, `verify`, `replay`, `stress` and `export` serve this family too.
docs/health.md describes it.

Examples
--------
>>> import obsdesign
>>> from obsdesign import health
>>> spec = health.HealthSpec(
...     cell={
...         "capacity_ah": 3.0,
...         "soc_range": (0.1, 0.95),
...         "ocv": {"polynomial": [3.2, 1.0]},
...         "r0_ohm": 0.02,
...     },
...     operation={"sample_time_s": 1, "max_discharge_a": 12, "max_charge_a": 6},
...     errors={"voltage_v": 0.005, "current_a": 0.03},
...     health={"proof": "steps"},
... )
>>> table = obsdesign.design(spec)
>>> obsdesign.verify(table).resistance_error_bound < 0.2
True
"""

from typing import TYPE_CHECKING

from obsdesign.core.facade import lazy_names

if TYPE_CHECKING:
    from obsdesign.health.observer import HealthObserver
    from obsdesign.health.simulation import simulate
    from obsdesign.health.spec import Health, HealthSpec
    from obsdesign.health.state import HealthFlag
    from obsdesign.health.table import HealthTable

# Loaded on first use, so that checking a table imports no compiler.
_HOMES = {
    "Health": "health.spec",
    "HealthFlag": "health.state",
    "HealthObserver": "health.observer",
    "HealthSpec": "health.spec",
    "HealthTable": "health.table",
    "simulate": "health.simulation",
}

__all__ = ["Health", "HealthFlag", "HealthObserver", "HealthSpec", "HealthTable", "simulate"]
__getattr__, __dir__ = lazy_names(__name__, _HOMES)

"""Resistance and state of health: a Kalman filter for SOC, with an adaptive circuit observer.

The usual `obsdesign.design`, `verify`, `replay`, `stress` and `export` serve this family too.
docs/health.md describes it.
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

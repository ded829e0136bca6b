"""Resistance and state of health: a Kalman filter for SOC, with an adaptive circuit observer.

The usual `obsdesign.design`, `verify`, `replay`, `stress` and `export` serve this family too.
docs/health.md describes it.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from obsdesign.health.observer import HealthObserver
    from obsdesign.health.simulation import simulate
    from obsdesign.health.spec import Health, HealthSpec
    from obsdesign.health.state import HealthFlag
    from obsdesign.health.table import HealthTable

# Loaded on first use, so that checking a table imports no compiler.
_HOMES = {
    "Health": "spec",
    "HealthFlag": "state",
    "HealthObserver": "observer",
    "HealthSpec": "spec",
    "HealthTable": "table",
    "simulate": "simulation",
}

__all__ = ["Health", "HealthFlag", "HealthObserver", "HealthSpec", "HealthTable", "simulate"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'obsdesign.health' has no attribute {name!r}")
    return getattr(import_module(f"obsdesign.health.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

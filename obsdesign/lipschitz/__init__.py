"""Observers for Lipschitz and bounded-Jacobian models, and the analysis of Kim et al. (2019).

docs/riccati.md is the manual. For a cell's table, use `obsdesign.design(spec, method="riccati")`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from obsdesign.cell.linearised import error_dynamics as error_dynamics
    from obsdesign.lipschitz.check import GainCertificate as GainCertificate
    from obsdesign.lipschitz.design import certify_gain as certify_gain
    from obsdesign.lipschitz.design import design_gain as design_gain
    from obsdesign.lipschitz.design import distance_to_instability as distance_to_instability
    from obsdesign.lipschitz.design import largest_tolerated_constant as largest_tolerated_constant
    from obsdesign.lipschitz.design import lipschitz_tests as lipschitz_tests
    from obsdesign.lipschitz.design import most_tolerant_gain as most_tolerant_gain
    from obsdesign.lipschitz.gains import place_gain as place_gain
    from obsdesign.lipschitz.gains import riccati_gain as riccati_gain
    from obsdesign.lipschitz.observable import observability as observability
    from obsdesign.lipschitz.remainder import fit_sines as fit_sines
    from obsdesign.lipschitz.remainder import split_ocv as split_ocv
    from obsdesign.lipschitz.spec import System as System
    from obsdesign.lipschitz.three_state import three_state_model as three_state_model

# Loaded on first use, so that checking a gain imports no solver.
_HOMES = {
    "GainCertificate": "check",
    "System": "spec",
    "certify_gain": "design",
    "design_gain": "design",
    "distance_to_instability": "design",
    "fit_sines": "remainder",
    "largest_tolerated_constant": "design",
    "lipschitz_tests": "design",
    "most_tolerant_gain": "design",
    "observability": "observable",
    "place_gain": "gains",
    "riccati_gain": "gains",
    "split_ocv": "remainder",
    "three_state_model": "three_state",
}


def __getattr__(name: str) -> Any:
    if name == "error_dynamics":  # public here, but it takes a cell's table too
        from obsdesign.cell.linearised import error_dynamics

        return error_dynamics
    if name not in _HOMES:
        raise AttributeError(f"module 'obsdesign.lipschitz' has no attribute {name!r}")
    return getattr(import_module(f"obsdesign.lipschitz.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*_HOMES, "error_dynamics"])


if not TYPE_CHECKING:  # a type checker goes by the imports above
    __all__ = __dir__()

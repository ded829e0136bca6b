"""Observers for Lipschitz and bounded-Jacobian models, and the analysis of Kim et al. (2019).

docs/general-models.md is the manual. A `System` gets one gain, and a `SystemSpec` a gain table. For
a cell's gain table, use `obsdesign.design(spec, method="riccati")`.

Examples
--------
>>> import obsdesign
>>> from obsdesign import lipschitz
>>> # A pendulum, of which only the angle is measured. Gravity is the nonlinear remainder.
>>> gravity = ([[0, 0], [-9.81, 0]], [[0, 0], [9.81, 0]])
>>> system = lipschitz.System([[0, 1], [0, -0.5]], [[1, 0]], dynamics=gravity)
>>> model = lipschitz.SystemModel.from_system(
...     system,
...     sample_time_s=0.01,
...     states=[
...         {"name": "angle", "range": [-2, 2], "first_error": 0.1, "disturbance": 1e-5},
...         {"name": "speed", "range": [-6, 6], "first_error": 1.0, "disturbance": 1e-3},
...     ],
...     outputs=[{"name": "encoder", "disturbance": 0.002}],
... )
>>> table = obsdesign.design(lipschitz.SystemSpec(system=model))
>>> obsdesign.verify(table).error_bounds["angle"] < 0.01
True
"""

from typing import TYPE_CHECKING

from obsdesign.core.facade import lazy_names

if TYPE_CHECKING:
    from obsdesign.cell.linearised import error_dynamics as error_dynamics
    from obsdesign.lipschitz.contraction import GainCertificate as GainCertificate
    from obsdesign.lipschitz.design import certify_gain as certify_gain
    from obsdesign.lipschitz.design import design_gain as design_gain
    from obsdesign.lipschitz.design import distance_to_instability as distance_to_instability
    from obsdesign.lipschitz.design import largest_tolerated_constant as largest_tolerated_constant
    from obsdesign.lipschitz.design import lipschitz_tests as lipschitz_tests
    from obsdesign.lipschitz.design import most_tolerant_gain as most_tolerant_gain
    from obsdesign.lipschitz.gains import place_gain as place_gain
    from obsdesign.lipschitz.gains import riccati_gain as riccati_gain
    from obsdesign.lipschitz.model import SystemModel as SystemModel
    from obsdesign.lipschitz.model import SystemSpec as SystemSpec
    from obsdesign.lipschitz.observable import observability as observability
    from obsdesign.lipschitz.observer import SystemObserver as SystemObserver
    from obsdesign.lipschitz.remainder import fit_sines as fit_sines
    from obsdesign.lipschitz.remainder import split_ocv as split_ocv
    from obsdesign.lipschitz.spec import System as System
    from obsdesign.lipschitz.table import SystemTable as SystemTable
    from obsdesign.lipschitz.three_state import three_state_model as three_state_model

# Loaded on first use, so that checking a gain imports no solver.
_HOMES = {
    "GainCertificate": "lipschitz.contraction",
    "System": "lipschitz.spec",
    "SystemModel": "lipschitz.model",
    "SystemObserver": "lipschitz.observer",
    "SystemSpec": "lipschitz.model",
    "SystemTable": "lipschitz.table",
    "certify_gain": "lipschitz.design",
    "design_gain": "lipschitz.design",
    "distance_to_instability": "lipschitz.design",
    "error_dynamics": "cell.linearised",  # public here, but it takes a cell's table too
    "fit_sines": "lipschitz.remainder",
    "largest_tolerated_constant": "lipschitz.design",
    "lipschitz_tests": "lipschitz.design",
    "most_tolerant_gain": "lipschitz.design",
    "observability": "lipschitz.observable",
    "place_gain": "lipschitz.gains",
    "riccati_gain": "lipschitz.gains",
    "split_ocv": "lipschitz.remainder",
    "three_state_model": "lipschitz.three_state",
}

__getattr__, __dir__ = lazy_names(__name__, _HOMES)

if not TYPE_CHECKING:  # a type checker goes by the imports above
    __all__ = __dir__()

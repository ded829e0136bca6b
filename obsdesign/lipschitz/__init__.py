"""Observers for Lipschitz and bounded-Jacobian models, and the analysis of Kim et al. (2019).

docs/riccati.md is the manual. For a cell's table, use `obsdesign.design(spec, method="riccati")`.
"""

from obsdesign.cell.linearised import error_dynamics
from obsdesign.lipschitz.check import GainCertificate
from obsdesign.lipschitz.design import (
    certify_gain,
    design_gain,
    distance_to_instability,
    largest_tolerated_constant,
    lipschitz_tests,
    most_tolerant_gain,
)
from obsdesign.lipschitz.gains import place_gain, riccati_gain
from obsdesign.lipschitz.observability import observability
from obsdesign.lipschitz.remainder import fit_sines, split_ocv
from obsdesign.lipschitz.spec import System
from obsdesign.lipschitz.three_state import three_state_model

__all__ = [
    "GainCertificate",
    "System",
    "certify_gain",
    "design_gain",
    "distance_to_instability",
    "error_dynamics",
    "fit_sines",
    "largest_tolerated_constant",
    "lipschitz_tests",
    "most_tolerant_gain",
    "observability",
    "place_gain",
    "riccati_gain",
    "split_ocv",
    "three_state_model",
]

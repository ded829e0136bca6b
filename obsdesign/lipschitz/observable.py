"""Observability of the linear part, without a floating-point rank."""

from dataclasses import dataclass

import numpy as np

from obsdesign.lipschitz.spec import System, as_system
from obsdesign.proof import exact

_LEAST_MARGIN = 1e-10


@dataclass(frozen=True)
class Observability:
    """True if the outputs reveal every mode of `(A, C)`."""

    observable: bool
    margin: float  # 0 for a hidden mode, at most about 1
    weakest_mode: complex  # the eigenvalue of `A` that has this margin
    determinant: float | None  # of `[C; CA; ...]`, if there is one output

    def __bool__(self) -> bool:
        return self.observable


def observability(system: System) -> Observability:
    """The Hautus test: the margin is the least singular value of `[A - sI; C]` at a pole `s`.

    `A` is balanced and `A` and each row of `C` are scaled to norm 1, so units hardly matter. A
    repeated pole is computed too roughly for that test, so the rank is also found in rationals.

    Parameters
    ----------
    system : System
        Only its linear part counts.

    Returns
    -------
    Observability
        True if the outputs reveal every mode. `margin` is 0 for a hidden mode and at most about 1,
        and `weakest_mode` is the pole that has it.

    Raises
    ------
    InputError
        If `system` is not a `System`.

    Examples
    --------
    >>> from obsdesign import lipschitz
    >>> speed_only = lipschitz.System([[0, 1], [0, -0.5]], [[0, 1]])
    >>> bool(lipschitz.observability(speed_only))
    False
    """
    from flint import fmpq, fmpq_mat
    from scipy.linalg import matrix_balance

    system = as_system(system)
    states = len(system.a)
    # A shift hides nothing, and a fast sampled model is close to the identity.
    shift = 0.0 if system.sample_time_s is None else 1.0
    a, (units, _) = matrix_balance(system.a - shift * np.eye(states), permute=False, separate=True)
    speed, c = float(np.linalg.norm(a, 2)) or 1.0, system.c * units
    c = c / np.maximum(np.linalg.norm(c, axis=1, keepdims=True), 1e-300)
    poles = np.linalg.eigvals(a)
    margins = [np.linalg.norm(np.vstack([(a - s * np.eye(states)) / speed, c]), -2) for s in poles]

    exact_a, block = exact.matrix(system.a.tolist()), exact.matrix(system.c.tolist())
    rows = []
    for _ in range(states):
        rows += block.tolist()
        block *= exact_a
    stacked = fmpq_mat(rows)
    margin = float(min(margins)) if stacked.rank() == states else 0.0
    determinant = None
    if len(c) == 1:
        limit = fmpq(10**300)
        determinant = float(max(-limit, min(stacked.det(), limit)))
    weakest = complex(poles[np.argmin(margins)] + shift)
    return Observability(margin > _LEAST_MARGIN, margin, weakest, determinant)

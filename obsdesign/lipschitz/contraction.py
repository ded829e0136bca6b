"""The exact check of a general model's gain.

The error obeys `de/dt = M e + G r`, or `e+ = M e + G r`, where `M` is affine in the Jacobians and
`r` holds the Lipschitz remainders. The matrices below are concave in `M`, so they are semidefinite
within the Jacobian bounds if they are at every corner.
"""

import math
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from flint import arb

from obsdesign.core.arrays import Array
from obsdesign.lipschitz.spec import System, as_matrix, as_number
from obsdesign.model.enclosures import lower
from obsdesign.proof.exact import (
    Exact,
    diagonal,
    is_positive_definite,
    is_semidefinite,
    matrix,
    rational,
)


@dataclass(frozen=True, eq=False)
class GainCertificate:
    """Evidence that `sqrt(e'Pe)` falls at least as fast as `exp(-decay_rate_per_s t)`.

    The observer copies the model and adds `gain @ (y - yhat)`. The claim needs the model to be
    exact, and its bounds to hold on a convex set that contains the state and the estimate.

    Parameters
    ----------
    system : System
        The model.
    gain : numpy.ndarray
        With a row per state and a column per output.
    decay_rate_per_s : float
        The claimed rate, in 1/s.
    lyapunov : numpy.ndarray
        The matrix `P`.
    multipliers : (float, float)
        Of the Lipschitz constants of the dynamics and of the outputs.
    solvers : tuple of str, optional
        Those that found it; no part of the proof.

    Examples
    --------
    >>> from obsdesign import lipschitz
    >>> import numpy as np
    >>> one = np.eye(1)  # the error follows de/dt = -2 e
    >>> system = lipschitz.System(-one, one)
    >>> [lipschitz.GainCertificate(system, one, rate, one, (0, 0)).verify() for rate in (2, 3)]
    [True, False]
    """

    system: System
    gain: Array
    decay_rate_per_s: float
    lyapunov: Array = field(repr=False)
    multipliers: tuple[float, float] = field(repr=False)  # of the two Lipschitz remainders
    solvers: tuple[str, ...] = ()

    def verify(self) -> bool:
        """Decide the claim in rational arithmetic, with no solver.

        Returns
        -------
        bool
            Whether the evidence proves it.

        Raises
        ------
        InputError
            If a matrix has the wrong shape, or a number is not finite.
        """
        system = self.system
        gain = matrix(system.as_gain(self.gain).tolist())
        lyapunov = matrix(as_matrix("lyapunov", self.lyapunov, system.a.shape).tolist())
        rate = as_number("decay_rate_per_s", self.decay_rate_per_s)
        multipliers = [as_number("multipliers", value) for value in self.multipliers]
        if rate <= 0 or min(multipliers) < 0 or not is_positive_definite(lyapunov):
            return False

        # Over the stacked vector (e, r of the dynamics, r of the outputs).
        states, outputs = system.c.shape[::-1]
        error, of_dynamics, of_outputs = (
            matrix(rows.tolist())
            for rows in np.split(np.eye(2 * states + outputs), [states, 2 * states])
        )
        pushed, allowance = error * 0, diagonal([0] * (2 * states + outputs))
        for radius, multiplier, picked, entry in zip(
            (system.dynamics.radius, system.outputs.radius),
            multipliers,
            (of_dynamics, of_outputs),
            (of_dynamics, -gain * of_outputs),
            strict=True,
        ):
            if radius:
                pushed += entry
                spent = _gram(error) * rational(Fraction(radius) ** 2)
                allowance += (_gram(picked) - spent) * rational(multiplier)

        a, c = matrix(system.a.tolist()), matrix(system.c.tolist())
        value = error.transpose() * lyapunov * error
        if system.sample_time_s is None:
            allowance -= value * rational(2 * rate)
        else:
            kept = max(0.0, lower((-2 * arb(rate) * arb(system.sample_time_s)).exp()))
            allowance += value * rational(kept)
        for of_f, of_h in system.vertices():
            closed = a + matrix(of_f.tolist()) - gain * (c + matrix(of_h.tolist()))
            moved = closed * error + pushed
            if system.sample_time_s is None:
                half = error.transpose() * lyapunov * moved
                change = half + half.transpose()
            else:
                change = moved.transpose() * lyapunov * moved
            if not is_semidefinite(allowance - change):
                return False
        return True

    @property
    def overshoot(self) -> float:
        """`|e(t)| <= overshoot exp(-decay_rate_per_s t) |e(0)|`; computed in floating point."""
        inverse = np.linalg.inv(self.lyapunov)
        return math.sqrt(np.linalg.norm(self.lyapunov, 2) * np.linalg.norm(inverse, 2))


def _gram(rows: Exact) -> Exact:
    return rows.transpose() * rows

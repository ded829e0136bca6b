"""Three equivalent tests that `de/dt = A e + B r` is stable whenever `|r| <= constant |H e|`.

With `A` stable, these agree (Kim et al., equations 13, 16 and 17, which have `B = H = I`):

    constant < 1 / max_w |H (jwI - A)^-1 B|, the distance to instability
    [[A, constant BB'], [-constant H'H, -A']] has no imaginary eigenvalue
    A'P + PA + constant^2 PBB'P + H'H + eps I = 0 has a solution P > 0
"""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from obsdesign.core.arrays import Array

_NEAR_AXIS = 1e-6  # of the Hamiltonian's norm
_PRECISION = 1e-9
_RESIDUAL = 1e-7  # of the equation's largest term
_STRICTNESS = (1e-2, 1e-5, 1e-8)


def solve_riccati(a: Array, b: Array, q: Array, r: Array) -> Array | None:
    """The stabilising `X` of `A'X + XA - X B R^-1 B' X + Q = 0`, if there is one.

    `R` may be indefinite, and SciPy can then return a matrix that solves nothing.
    """
    from scipy.linalg import solve_continuous_are

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            solution = np.asarray(solve_continuous_are(a, b, q, r), dtype=np.float64)
    except (np.linalg.LinAlgError, ValueError):
        return None
    feedback = b @ np.linalg.solve(r, b.T @ solution)
    terms = [a.T @ solution, solution @ a, -solution @ feedback, q]
    if not np.abs(sum(terms)).max() <= _RESIDUAL * np.abs(terms).max():
        return None
    return solution if is_stable(a - feedback) else None


def is_stable(matrix: Array) -> bool:
    return bool(np.linalg.eigvals(matrix).real.max() < 0)


@dataclass(frozen=True)
class Feedback:
    """The linear part `A`, which a remainder enters through `B` after reading `H e`."""

    a: Array
    enters: Array
    reads: Array

    @classmethod
    def unstructured(cls, a: Array) -> "Feedback":
        return cls(a, np.eye(len(a)), np.eye(len(a)))

    def _response(self, frequency: float) -> float:
        shifted = 1j * frequency * np.eye(len(self.a)) - self.a
        try:
            return float(np.linalg.norm(self.reads @ np.linalg.solve(shifted, self.enters), 2))
        except np.linalg.LinAlgError:
            return math.inf

    def passes_hamiltonian(self, constant: float) -> bool:
        if not is_stable(self.a):
            return False
        enters, reads = self.enters @ self.enters.T, self.reads.T @ self.reads
        balance = math.sqrt(np.abs(reads).max() / np.abs(enters).max())
        hamiltonian = np.block(
            [[self.a, constant * balance * enters], [-constant / balance * reads, -self.a.T]]
        )
        values = np.linalg.eigvals(hamiltonian)
        near = np.sort(values.imag[abs(values.real) <= _NEAR_AXIS * np.linalg.norm(hamiltonian)])
        # Rounding moves eigenvalues off the axis, and a slow pole lies near it. Between two that
        # are truly on it, the response exceeds 1 / constant.
        probes = [*near, *(near[1:] + near[:-1]) / 2]
        return all(constant * self._response(frequency) < 1 for frequency in probes)

    def distance(self) -> float:
        """The least constant that fails, by bisection on the Hamiltonian; 0 if `A` is unstable."""
        if not is_stable(self.a):
            return 0.0
        peak = max(map(self._response, [0.0, *np.abs(np.linalg.eigvals(self.a)).tolist()]))
        low, high = 0.0, 1 / peak if peak else math.inf
        while high - low > _PRECISION * high:
            middle = (low + high) / 2
            low, high = (middle, high) if self.passes_hamiltonian(middle) else (low, middle)
        return high

    def riccati_solution(self, constant: float) -> Array | None:
        """A `P > 0` that solves the Riccati equation for some `eps > 0`, if one is found."""
        if not is_stable(self.a):
            return None
        reads, identity = self.reads.T @ self.reads, np.eye(len(self.a))
        negative = -np.eye(self.enters.shape[1])
        for share in _STRICTNESS:
            strict = reads + share * np.abs(reads).max() * identity
            solution = solve_riccati(self.a, constant * self.enters, strict, negative)
            if solution is not None and np.linalg.eigvalsh(solution)[0] > 0:
                return solution
        return None

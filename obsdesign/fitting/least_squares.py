"""Weighted least squares with priors, for many trials of a few of the columns."""

import numpy as np
from scipy import linalg, optimize, sparse

from obsdesign.core.arrays import Array

CORRELATION_S = 40.0  # model errors last about this long, so closer samples say less
_STIFFNESS, _MOST_PASSES = 1e4, 25


def solve_with_floors(
    gram: Array, moments: Array, floors: sparse.csr_array, least: Array, start: Array | None = None
) -> Array:
    """Solve normal equations with `floors @ values >= least`, held by stiff springs.

    The springs give a little, so the caller clips the result. `start` is a solution nearby.
    """
    diagonal = np.maximum(np.diag(gram), 1e-30)
    scale = np.sqrt(diagonal)
    stiffness = _STIFFNESS / (floors.power(2) @ (1 / diagonal))
    held = np.zeros(len(least), bool) if start is None else floors @ start < least
    scales = np.outer(1 / scale, 1 / scale)
    for done in range(_MOST_PASSES):
        springs = floors[held].T @ sparse.diags_array(stiffness[held])
        matrix = (springs @ floors[held]).toarray(order="C")
        matrix += gram
        matrix *= scales
        matrix[np.diag_indices_from(matrix)] += 1e-11
        factor = linalg.cho_factor(matrix.T, overwrite_a=True, check_finite=False)
        values = linalg.cho_solve(factor, (moments + springs @ least[held]) / scale) / scale
        # Late on no spring is let go, so that the passes cannot cycle.
        wanted = (floors @ values < least) | (held & (done > _MOST_PASSES // 3))
        if np.array_equal(wanted, held):
            break
        held = wanted
    return np.asarray(values)


class NormalEquations:
    """The products of the `fixed` columns are formed once. `priors` is a precision matrix."""

    def __init__(
        self,
        weighing: sparse.csr_array,
        fixed: sparse.csr_array,
        target: Array,
        priors: Array,
        *,
        free: int,
    ) -> None:
        self._weighing, self._priors, self._free = weighing, priors, free
        self._fixed, self._target = weighing @ fixed, weighing @ target
        self._gram = (self._fixed.T @ self._fixed).toarray()
        self._moments = self._fixed.T @ self._target

    def solve(self, more_columns: Array) -> tuple[float, Array]:
        """The least cost and its values, of which only the first `free` may be below zero."""
        varied = self._weighing @ more_columns
        cross = self._fixed.T @ varied
        gram = np.block([[self._gram, cross], [cross.T, varied.T @ varied]]) + self._priors
        scale = np.sqrt(np.maximum(np.diag(gram), 1e-30))
        root = linalg.cholesky(gram / scale / scale[:, None] + 1e-11 * np.eye(len(scale)))
        moments = np.concatenate([self._moments, varied.T @ self._target]) / scale
        goal = linalg.solve_triangular(root, moments, trans="T")
        # The free values come first in the triangle, so they follow from the others.
        free = self._free
        positive = optimize.nnls(root[free:, free:], goal[free:], maxiter=100 * len(goal))[0]
        rest = goal[:free] - root[:free, free:] @ positive
        values = np.append(linalg.solve_triangular(root[:free, :free], rest), positive) / scale
        on_fixed, on_varied = np.split(values, [len(self._gram)])
        misses = self._target - self._fixed @ on_fixed - varied @ on_varied
        return float(misses @ misses + values @ self._priors @ values) + 1e-12, values

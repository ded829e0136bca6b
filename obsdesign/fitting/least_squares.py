"""Weighted least squares with priors, for many trials of a few of the columns."""

import numpy as np
from scipy import linalg, optimize, sparse

from obsdesign.core.arrays import Array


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

"""A convex program as cvxpy reduces it for a solver, and the solvers' own interfaces."""

import signal
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from obsdesign.core.arrays import Array

#: A status in cvxpy's words, and the solution if it is optimal.
Answer = tuple[str, Array | None]
FAILURE = "a numerical failure"
_SCS_INTERRUPTED = -5


@dataclass(frozen=True)
class Sizes:
    """The cones, in the order of their rows. A matrix takes the rows of one of its triangles."""

    zero: int
    nonneg: int
    soc: tuple[int, ...]
    psd: tuple[int, ...]

    @classmethod
    def of(cls, data: dict[str, Any]) -> Self:
        dims = data["dims"]
        sizes = cls(dims.zero, dims.nonneg, tuple(dims.soc), tuple(dims.psd))
        assert len(sizes.kinds) == len(data["b"]), "a kind of cone was not passed on"
        return sizes

    @cached_property
    def kinds(self) -> NDArray[np.int8]:
        """Per row, which of the four fields it belongs to."""
        rows = self.zero, self.nonneg, sum(self.soc), sum(n * (n + 1) // 2 for n in self.psd)
        return np.repeat(np.arange(4, dtype=np.int8), rows)


@dataclass(frozen=True)
class Cones:
    """Minimise `x' quadratic x / 2 + cost' x`, with `offset - matrix x` in the cones."""

    quadratic: Any
    cost: Array
    matrix: Any
    offset: Array
    sizes: Sizes


def solve_with_clarabel(cones: Cones, options: dict[str, Any]) -> Answer:
    import clarabel  # type: ignore[import-untyped]
    from scipy import sparse

    settings, sizes = clarabel.DefaultSettings(), cones.sizes
    for name, value in {"verbose": False, **options}.items():
        setattr(settings, name, value)
    kinds = []
    if sizes.zero:
        kinds.append(clarabel.ZeroConeT(sizes.zero))
    if sizes.nonneg:
        kinds.append(clarabel.NonnegativeConeT(sizes.nonneg))
    kinds += map(clarabel.SecondOrderConeT, sizes.soc)
    kinds += map(clarabel.PSDTriangleConeT, sizes.psd)
    upper = sparse.triu(cones.quadratic, format="csc") if cones.quadratic.nnz else cones.quadratic
    data = upper, cones.cost.tolist(), cones.matrix, cones.offset.tolist()
    answer = clarabel.DefaultSolver(*data, kinds, settings).solve()
    status = str(answer.status).removeprefix("Almost")
    if status == "Solved":
        return "optimal", np.array(answer.x)
    words = {"PrimalInfeasible": "infeasible", "DualInfeasible": "unbounded"}
    return (words | {"MaxIterations": "too many iterations"}).get(status, FAILURE), None


def scs_status(answer: dict[str, Any]) -> int:
    """SCS takes Ctrl-C for itself, so hand it on."""
    status = int(answer["info"]["status_val"])
    if status == _SCS_INTERRUPTED:
        signal.raise_signal(signal.SIGINT)
    return status


def solve_with_scs(cones: Cones, options: dict[str, Any]) -> Answer:
    import scs  # type: ignore[import-untyped]

    sizes = cones.sizes
    data = {"P": cones.quadratic, "c": cones.cost, "A": cones.matrix, "b": cones.offset}
    kinds = {"z": sizes.zero, "l": sizes.nonneg, "q": list(sizes.soc), "s": list(sizes.psd)}
    answer = scs.solve(data, kinds, verbose=False, **options)
    status = scs_status(answer)
    if status in (scs.SOLVED, scs.SOLVED_INACCURATE):
        return "optimal", answer["x"]
    if status in (scs.INFEASIBLE, scs.INFEASIBLE_INACCURATE):
        return "infeasible", None
    return "unbounded" if status in (scs.UNBOUNDED, scs.UNBOUNDED_INACCURATE) else FAILURE, None

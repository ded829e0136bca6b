"""The invariant-ellipsoid LMI over all states, for free or for given gains.

At every corner of the slopes, `V+ <= (1 - a) V + sum(t_j w_j^2)` with `V = e'Pe`. It is written in
the delta operator, with states, outputs and time scaled to order one, to keep it conditioned.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from obsdesign.cell.synthesis.plan import Line
from obsdesign.cell.synthesis.problem import ModeConditions, Problem
from obsdesign.core.arrays import Array
from obsdesign.solvers.program import Program, Unknowns

_RATE_MARGIN = 1.03  # pays for rounding the gains and for the solver's tolerance
_SOC_WEIGHT_REWARD = 0.05  # beside the squared bound, in floors, which is 1 or more


@dataclass(frozen=True)
class Loop:
    """One mode's slope bounds, with a direction for each if the gain is given."""

    mode: ModeConditions
    lines: tuple[Line, ...]
    directions: Array | None = None  # [state, line]
    bridges: bool = False  # its gain acts while a timer runs, under the matrix that all share

    def matrix(self, matrices: int) -> int:
        """The place of its Lyapunov matrix among so many. The bridging one is the last."""
        return matrices - 1 if self.bridges else self.mode.region % matrices

    @property
    def weights(self) -> Array:
        return np.array([line.weights for line in self.lines]).reshape(-1, len(self.mode.errors))

    @property
    def disturbances(self) -> Array:
        return np.abs(self.weights) @ self.mode.errors + [line.residual for line in self.lines]

    def output_matrices(self, states: int) -> list[Array]:
        """Per corner of the slopes, how each weighted innovation depends on the error."""
        rc_columns = np.outer(-self.weights[:, 0], np.ones(states - 1))
        corners = product(*((line.low, line.high) for line in self.lines))
        return [np.column_stack([rc_columns, slopes]) for slopes in corners]


@dataclass(frozen=True)
class Request:
    """One attempt at a certificate."""

    rate: float  # per sample, of sqrt(V)
    limit: float
    initial_soc_error: float | None  # None: as large as the limit allows
    initial_rc_v: tuple[float, ...]
    error_free: bool
    jump: float = 1.0  # above 1: one P per region
    dwell_samples: int = 1
    has_timer: bool = False

    @property
    def shrink(self) -> float:
        return float((1 - self.rate) / self.jump ** (1 / self.dwell_samples))


def state_pushes(problem: Problem, *, error_free: bool) -> Array:
    """The error that one prediction adds to each state, as a diagonal matrix."""
    budget = problem.exact_budget if error_free else problem.budget
    rc_shares = np.array([1 - least for least, _ in budget.rc_decay])
    return np.diag([*(rc_shares * budget.rc_settled_v), budget.drift(problem.peak_a)])


def transitions(problem: Problem) -> list[Array]:
    """`Ad` at every corner of the timing jitter."""
    return [np.diag([*decays, 1.0]) for decays in product(*problem.budget.rc_decay)]


def state_units(problem: Problem) -> Array:
    """RC voltages are measured in the OCV's typical rise over the whole SOC range."""
    soc = np.linspace(*problem.spec.cell.soc_range, 21)
    slopes = np.abs(np.diff(problem.spec.cell.ocv(soc)) / np.diff(soc))
    rise_v = max(float(np.median(slopes)), 10 * problem.spec.errors.voltage_v)
    return np.array([rise_v] * len(problem.spec.cell.rc) + [1.0])


def initial_corners(initial_rc_v: tuple[float, ...], soc_error: float) -> Array:
    return np.array(list(product(*({-v, v} for v in initial_rc_v), (soc_error,))))


def line_scales(loop: Loop) -> Array:
    return np.array(
        [line.low if line.low > 0 else max(-line.low, abs(line.high), 1e-9) for line in loop.lines]
    )


def solve_lmi(
    problem: Problem, loops: list[Loop], request: Request, matrices: int, *, capped: bool = True
) -> tuple[Array, list[tuple[Array, Array]]] | None:
    """The solver's scaled answer: each `P`, and per loop `Y = PL` and the multipliers."""
    from obsdesign.cell.synthesis import constraints

    program, step = Program(), _Step(problem, request)
    lyapunov, squared_bound = program.symmetric(matrices, len(step.units)), program.unknowns(1)
    _constrain_matrices(program, problem, lyapunov, request)
    program.add(constraints.cost, value=squared_bound, price=1.0)
    unknowns = []
    for loop in loops:
        own = lyapunov[[loop.matrix(matrices)]]
        weighted, multipliers = step.constrain(program, loop, own, capped=capped)
        program.add(constraints.at_most, value=multipliers, factors=1.0, limit=squared_bound)
        unknowns.append((weighted[0], multipliers[0]))
    if not problem.solvers.solve(program):
        return None
    return program.value(lyapunov), [(program.value(y), program.value(t)) for y, t in unknowns]


def _constrain_matrices(
    program: Program, problem: Problem, lyapunov: Unknowns, request: Request
) -> None:
    from obsdesign.cell.synthesis import constraints

    units, matrices = state_units(problem), len(lyapunov.places)
    soc_only, identity = np.diag(np.eye(len(units))[-1]), np.eye(len(units))
    # Loosely bounded RC errors would move the estimate far during a dwell.
    needs_gap = request.dwell_samples > 1 and not request.has_timer
    least = soc_only + (1.0 if needs_gap else 1e-4) * (identity - soc_only)
    program.add(constraints.above, lyapunov=lyapunov, least=least[None])
    program.add(constraints.cost, value=lyapunov, price=1e-6 * identity[None])
    squared_start, soc_error = program.unknowns(1), request.initial_soc_error or 0.3 * request.limit
    for corner in initial_corners(request.initial_rc_v, soc_error) / units:
        square = np.outer(corner, corner) * (request.jump / request.limit) ** 2
        program.add(constraints.at_most, value=lyapunov, factors=square[None], limit=squared_start)
    program.add(constraints.cost, value=squared_start, price=1.0 if request.error_free else 1e-3)
    if request.initial_soc_error is not None:
        program.add(constraints.at_most, value=squared_start, factors=1.0, limit=0.97)
    if matrices > 1:
        _constrain_jumps(program, lyapunov, request)
    if problem.pause_samples and len(units) > 1:
        _constrain_pauses(program, problem, lyapunov, request)


def _constrain_jumps(program: Program, lyapunov: Unknowns, request: Request) -> None:
    """Each region's matrix lies between a hub and `jump^2` times it, with room for rounding."""
    from obsdesign.cell.synthesis import constraints

    regions, order, _ = lyapunov.places.shape
    if request.has_timer:
        lyapunov, hub = lyapunov[:-1], lyapunov[-1:]
    else:
        hub = program.symmetric(1, order)
    if request.has_timer and not request.error_free:
        # The more a region's matrix weighs SOC, the smaller the error that it allows there.
        reward = np.array([-_SOC_WEIGHT_REWARD / regions / request.jump**2])
        program.add(constraints.cost, value=lyapunov[:, -1, -1], price=reward)
    least, most = np.array([request.jump**0.01]), np.array([request.jump**1.99])
    program.add(constraints.near_hub, lyapunov=lyapunov, hub=hub, least=least, most=most)


def _constrain_pauses(
    program: Program, problem: Problem, lyapunov: Unknowns, request: Request
) -> None:
    """A pause must not raise V, but for the errors, whose share of the squared bound is a cost."""
    from obsdesign.cell.synthesis import constraints

    decays = np.array(list(product(*problem.budget.rc_decay)))
    losses = np.array([(1 - np.outer(kept, kept)) / (1 - kept.max()) for kept in decays])
    program.add(constraints.decoupled, lyapunov=lyapunov)
    matrices = [lyapunov[[index]] for index in range(len(lyapunov.places))]
    for matrix in matrices:
        program.add(constraints.pausable, lyapunov=matrix, loss=losses - 0.1)
    if request.error_free:
        return
    pauses = problem.pauses_per_correction / request.rate + problem.pause_samples
    sizes = np.diag(state_pushes(problem, error_free=False)) / state_units(problem)
    signs = np.array(list(product([1], *[(-1, 1)] * (len(sizes) - 2))))
    pushes, kept = signs * sizes[:-1] * pauses**0.5 / problem.floor, decays[-1]
    rise = program.unknowns(1)
    program.add(constraints.cost, value=rise, price=1.0)
    for matrix in matrices:
        program.add(
            constraints.pause_rise,
            lyapunov=matrix,
            rise=rise,
            loss=losses[-1:],
            kept_push=kept[:, None] * pushes[:, None] / (1 - kept.max()) ** 0.5,
            push_square=pushes[:, :, None] * pushes[:, None],
        )


class _Step:
    """One step of the error, in scaled states and in ticks of the decay of `V`."""

    def __init__(self, problem: Problem, request: Request) -> None:
        self.problem, self.units = problem, state_units(problem)
        self.tick = tick = 1 - request.shrink**2
        fastest, slowest = transitions(problem)[0], transitions(problem)[-1]
        self.delta = ((fastest + slowest) / 2 - np.eye(len(self.units))) / tick
        # Jitter moves each RC decay within a radius; one multiplier each covers that whole box.
        self.radius = np.diag(slowest - fastest) / 2 / tick
        errors = np.diag(state_pushes(problem, error_free=request.error_free)) / self.units
        pushes = np.column_stack([errors / tick / problem.floor, self.radius**0.5])
        self.pushes = np.linalg.norm(pushes, axis=1)
        shares = pushes[:-1] / np.maximum(self.pushes[:-1, None], 1e-300)
        self.squares = shares[:, :, None] * shares[:, None]

    def constrain(
        self, program: Program, loop: Loop, lyapunov: Unknowns, *, capped: bool
    ) -> tuple[Unknowns, Unknowns]:
        """Add the LMI at each corner of a loop; return `Y` (empty if given) and the multipliers."""
        from obsdesign.cell.synthesis import constraints

        states, lines, scale = len(self.units), len(loop.lines), line_scales(loop)
        weighted = program.unknowns(1, states, lines if loop.directions is None else 0)
        unknowns = Unknowns(np.concatenate([lyapunov.places, weighted.places], axis=2))
        # Per RC pair, a multiplier for its error and one for its jitter share an allowance.
        allowances, parts = program.unknowns(1, lines + states), program.unknowns(states - 1, 2)
        multipliers = allowances.places.copy()
        multipliers[0, lines:-1] = parts.places[:, 0]
        shared = allowances[0, lines:-1]
        program.add(
            constraints.shared_allowance, allowance=shared, parts=parts, square=self.squares
        )
        # `unknowns @ fold` is `[P, Y]`.
        fold = np.eye(states + lines)
        if loop.directions is not None:
            given = loop.directions * scale / self.units[:, None] / self.tick
            fold = np.hstack([np.eye(states), given])
        elif capped:
            self._cap(program, loop, lyapunov, weighted)
        misread = np.diag(loop.disturbances / scale / self.problem.floor)
        pushes = np.hstack([-fold[:, states:] @ misread, fold[:, :states] * self.pushes])
        seen = np.array(loop.output_matrices(states)) * self.units / scale[:, None]
        # A congruence that keeps fast RC pairs and steep slopes from dwarfing the other rows.
        speeds = np.abs(np.diag(self.delta)) + np.outer(
            np.abs(seen[:, :, -1]).sum(axis=1), np.eye(states)[-1]
        )
        spread = program.symmetric(1, states)
        program.add(
            constraints.disturbance,
            unknowns=unknowns,
            allowances=allowances,
            spread=spread,
            pushes=pushes[None],
            balance=np.append((1 + speeds.min(axis=0)) ** -0.5, np.ones(lines + states))[None],
        )
        program.add(
            constraints.contraction,
            unknowns=unknowns,
            spread=spread,
            # SOC has no jitter: its radius is zero, so any unknown may stand in.
            jitter=Unknowns(np.append(parts.places[:, 1], allowances.places[0, -1])[None]),
            motion=fold[:, :states] @ self.delta - fold[:, states:] @ seen,
            radius=self.radius[None],
            ticks=np.array([1 / self.tick]),
            margin=_RATE_MARGIN,
            balance=np.hstack([(1 + speeds) ** -0.5, np.full(speeds.shape, self.tick**0.5)]),
        )
        return weighted, Unknowns(multipliers)

    def _cap(self, program: Program, loop: Loop, lyapunov: Unknowns, weighted: Unknowns) -> None:
        from obsdesign.cell.synthesis import constraints

        for line, (weights, scale) in enumerate(zip(loop.weights, line_scales(loop), strict=True)):
            used = weights != 0
            cap = 0.99 * np.min(self.problem.gain_caps[used] / np.abs(weights[used]))
            if np.isfinite(cap):
                column, per_cap = weighted[:, :, [line]], np.array([self.tick / cap / scale])
                program.add(constraints.gain_cap, lyapunov=lyapunov, column=column, per_cap=per_cap)

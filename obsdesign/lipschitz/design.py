"""Gains for general models: solve, then prove."""

import math
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError, NoCertificateError
from obsdesign.lipschitz import vertex
from obsdesign.lipschitz.conditions import Feedback, is_stable
from obsdesign.lipschitz.contraction import GainCertificate
from obsdesign.lipschitz.observable import observability
from obsdesign.lipschitz.spec import System, as_number, as_square, as_system
from obsdesign.solvers.solver import SolverFailedError, Solvers

_SLOWER_RATES = 0.25 ** np.arange(9)
_FIRST_RATE_SHARE = 0.1  # of the model's own speed
_BISECTIONS = 5
_TOLERANCE_SHARES = (0.99, 0.95, 0.8, 0.5, 0.2)  # near the limit, the gain grows without bound


@dataclass(frozen=True)
class LipschitzTests:
    """Theorem 1 of Kim et al. for one gain, decided four ways in floating point."""

    constant: float  # to be withstood
    distance: float  # of `A - LC` to instability
    hamiltonian: bool
    riccati: bool
    lmi: bool
    lyapunov: Array | None = field(repr=False)  # the Riccati equation's solution

    def __bool__(self) -> bool:
        return self.constant < self.distance and self.hamiltonian and self.riccati and self.lmi


def distance_to_instability(matrix: ArrayLike) -> float:
    """Find `min over w of sigma_min(A - jwI)`, by Hamiltonian bisection.

    Parameters
    ----------
    matrix : array_like
        `A`, a square matrix in continuous time.

    Returns
    -------
    float
        The distance; 0 if `A` is not stable.

    Raises
    ------
    InputError
        If the matrix is not square, or a number is not finite.

    Examples
    --------
    >>> from obsdesign import lipschitz
    >>> round(lipschitz.distance_to_instability([[-2, 0], [0, -3]]), 3)
    2.0
    """
    return Feedback.unstructured(as_square("matrix", matrix)).distance()


def lipschitz_tests(system: System, gain: ArrayLike, *, solver: str = "clarabel") -> LipschitzTests:
    """Test whether `A - LC` withstands every remainder within the system's Lipschitz constant.

    A remainder in the outputs adds its own constant times the norm of the gain. The tests are
    only sufficient: `certify_gain` uses Jacobian bounds entry by entry, and gives a proof.

    Parameters
    ----------
    system : System
        A model in continuous time.
    gain : array_like
        `L`, with a row per state and a column per output.
    solver : {"clarabel", "scs", "picos"}, default "clarabel"
        The solver to try first.

    Returns
    -------
    LipschitzTests
        True if the `constant` is under the `distance` to instability, and the `hamiltonian`,
        `riccati` and `lmi` tests all pass. They are decided in floating point.

    Raises
    ------
    InputError
        If the model is sampled, or the gain has the wrong shape.

    Examples
    --------
    >>> from obsdesign import lipschitz
    >>> system = lipschitz.System([[0, 1], [0, -0.5]], [[1, 0]], dynamics=0.2)
    >>> bool(lipschitz.lipschitz_tests(system, [3, 2]))
    True
    """
    system = as_system(system, continuous_for="lipschitz_tests")
    gain, solvers = system.as_gain(gain), Solvers(solver)
    constant = system.lipschitz_constant
    constant += float(np.linalg.norm(gain, 2)) * system.outputs.lipschitz_constant
    loop = Feedback.unstructured(system.a - gain @ system.c)
    lyapunov = loop.riccati_solution(constant)
    return LipschitzTests(
        constant,
        loop.distance(),
        loop.passes_hamiltonian(constant),
        lyapunov is not None,
        is_stable(loop.a) and constant < vertex.largest_constant(loop.a, loop.reads, solvers),
        lyapunov,
    )


def design_gain(
    system: System, *, decay_rate_per_s: float | None = None, solver: str = "clarabel"
) -> GainCertificate:
    """Find a small gain with a verified decay rate.

    Parameters
    ----------
    system : System
        The model.
    decay_rate_per_s : float, optional
        The rate to prove, in 1/s. Without it, the first try is a tenth of the model's own speed, or
        twice its own decay if that is more. Ever slower rates follow.
    solver : {"clarabel", "scs", "picos"}, default "clarabel"
        The solver to try first.

    Returns
    -------
    GainCertificate
        The `gain`, with evidence that has passed the exact check.

    Raises
    ------
    InputError
        If an argument is unusable, or over 10 entries of the Jacobians vary.
    NoCertificateError
        If no gain is found, or none for the given rate.

    Examples
    --------
    With `system` from `help(obsdesign.lipschitz)`:

    >>> from obsdesign import lipschitz
    >>> certificate = lipschitz.design_gain(system, decay_rate_per_s=1.0)
    >>> certificate.gain.shape, certificate.verify()
    ((2, 1), True)
    """
    system = as_system(system)
    prover = _Prover(system, None, Solvers(solver))
    if decay_rate_per_s is not None:
        return prover.exactly(decay_rate_per_s)
    speed = vertex.own_speed(system)
    return prover.first(max(_FIRST_RATE_SHARE * speed, 2 * min(speed, system.decay_of(system.a))))


def certify_gain(
    system: System,
    gain: ArrayLike,
    *,
    decay_rate_per_s: float | None = None,
    solver: str = "clarabel",
) -> GainCertificate:
    """Prove a decay rate for your own gain.

    Parameters
    ----------
    system : System
        The model.
    gain : array_like
        With a row per state and a column per output.
    decay_rate_per_s : float, optional
        The rate to prove, in 1/s; by default nearly the fastest.
    solver : {"clarabel", "scs", "picos"}, default "clarabel"
        The solver to try first.

    Returns
    -------
    GainCertificate
        With evidence that has passed the exact check.

    Raises
    ------
    InputError
        If an argument is unusable, or over 10 entries of the Jacobians vary.
    NoCertificateError
        If no rate can be proved, or not the given one.

    Examples
    --------
    With `system` from `help(obsdesign.lipschitz)`:

    >>> from obsdesign import lipschitz
    >>> lipschitz.certify_gain(system, [20, 100]).decay_rate_per_s > 1
    True
    """
    system = as_system(system)
    gain = system.as_gain(gain)
    prover = _Prover(system, gain, Solvers(solver))
    corners = [system.a + of_f - gain @ (system.c + of_h) for of_f, of_h in system.vertices()]
    slowest = min(corners, key=system.decay_of)
    ceiling = system.decay_of(slowest)
    if ceiling <= 0:
        raise NoCertificateError(
            f"The error does not decay (its rate is {ceiling:.4g}/s) where the Jacobians make its "
            f"matrix {np.round(slowest, 6).tolist()}. Check the gain's sign, or use design_gain."
        )
    if decay_rate_per_s is not None:
        return prover.exactly(decay_rate_per_s)
    best = prover.first(ceiling / 2)
    too_fast = min(ceiling, 4 * best.decay_rate_per_s)
    for _ in range(_BISECTIONS):
        rate = (best.decay_rate_per_s + too_fast) / 2
        found = prover.attempt(rate)
        best, too_fast = (best, rate) if found is None else (found, too_fast)
    return best


def largest_tolerated_constant(system: System, *, solver: str = "clarabel") -> float:
    """Find the supremum, over all gains, of the distance of `A - LC` to instability.

    Parameters
    ----------
    system : System
        A model in continuous time, with linear outputs.
    solver : {"clarabel", "scs", "picos"}, default "clarabel"
        The solver to try first.

    Returns
    -------
    float
        A solver's figure, and not a proof. It is infinite if the outputs give every state.

    Raises
    ------
    InputError
        If the model is sampled, or its outputs have a remainder.

    Examples
    --------
    >>> from obsdesign import lipschitz
    >>> system = lipschitz.System([[0, 1], [0, 0]], [[1, 0]])
    >>> round(lipschitz.largest_tolerated_constant(system), 2)
    1.0
    """
    from scipy.linalg import null_space

    system = as_system(system, continuous_for="the largest tolerated constant")
    if system.outputs.lipschitz_constant:
        raise InputError("system: this needs linear outputs; use design_gain.")
    solvers, hidden = Solvers(solver), np.asarray(null_space(system.c), dtype=np.float64)
    return vertex.largest_constant(system.a, hidden, solvers) if hidden.size else math.inf


def most_tolerant_gain(system: System, *, solver: str = "clarabel") -> GainCertificate:
    """Find a gain for 99 % of the largest tolerated constant, or for as much as can be proved.

    Parameters
    ----------
    system : System
        A model in continuous time, with linear outputs.
    solver : {"clarabel", "scs", "picos"}, default "clarabel"
        The solver to try first.

    Returns
    -------
    GainCertificate
        Its `system.lipschitz_constant` is that constant, in place of the given bounds.

    Raises
    ------
    InputError
        If the model is sampled, or its outputs have a remainder or give every state.
    NoCertificateError
        If no gain can be proved near that constant.

    Examples
    --------
    >>> from obsdesign import lipschitz
    >>> certificate = lipschitz.most_tolerant_gain(lipschitz.System([[0, 1], [0, 0]], [[1, 0]]))
    >>> 0.9 < certificate.system.lipschitz_constant < 1
    True
    """
    largest, solvers = largest_tolerated_constant(system, solver=solver), Solvers(solver)
    if largest == math.inf:
        raise InputError(
            "system: the outputs give every state, so a large enough gain tolerates any constant. "
            "Use design_gain."
        )
    for share in _TOLERANCE_SHARES if largest else ():
        prover = _Prover(System(system.a, system.c, dynamics=share * largest), None, solvers)
        if (found := prover.attempt(0.2 * (1 - share) * largest)) is not None:
            return found
    raise NoCertificateError(
        f"No gain could be proved near the largest tolerated constant, {largest:.4g}: the outputs "
        "barely show some state. Check it with observability, or add an output."
    )


@dataclass
class _Prover:
    """Returns only certificates that the exact check accepts."""

    system: System
    gain: Array | None
    solvers: Solvers
    infeasible: bool = False  # by the solver's word, at the last rate tried

    def attempt(self, rate_per_s: float) -> GainCertificate | None:
        system, self.infeasible = self.system, False
        scalings = [vertex.natural_units(system), np.ones(len(system.a))]
        for index, units in enumerate(scalings):
            if any(np.allclose(units, earlier, rtol=0.5, atol=0) for earlier in scalings[:index]):
                continue
            try:
                found = vertex.solve_vertices(system, rate_per_s, self.gain, units, self.solvers)
            except SolverFailedError:
                continue
            self.infeasible = found is None
            if found is None:
                continue
            with suppress(InputError):  # numbers out of range are the solver's fault here
                if found.verify():
                    return found
            if index < 2:  # a near miss shows better units
                better = np.diag(found.lyapunov) ** -0.5
                scalings.append(better / better.max())
        return None

    def exactly(self, wish: float) -> GainCertificate:
        rate_per_s = as_number("decay_rate_per_s", wish, 1e-15)
        found = self.attempt(rate_per_s)
        if found is None:
            slower = self.first(min(rate_per_s / 2, vertex.own_speed(self.system)))
            raise NoCertificateError(
                f"A decay rate of {rate_per_s:.4g}/s cannot be proved, but "
                f"{slower.decay_rate_per_s:.4g}/s can. Lower decay_rate_per_s."
            )
        return found

    def first(self, fastest_per_s: float) -> GainCertificate:
        for rate_per_s in (fastest_per_s * _SLOWER_RATES).tolist():
            if (found := self.attempt(rate_per_s)) is not None:
                return found
        if not self.infeasible:
            raise SolverFailedError(
                "No solver's answer passed the exact check, so a certificate may still exist. "
                "Scale the states to similar sizes, or try another solver."
            )
        sought = "gain with a" if self.gain is None else "common"
        raise NoCertificateError(
            f"The solver finds no {sought} quadratic Lyapunov function for these bounds, even at a "
            f"decay rate of {rate_per_s:.2g}/s. {self._advice()}"
        )

    def _advice(self) -> str:
        system = self.system
        for of_f, of_h in system.vertices():
            seen = observability(
                System(system.a + of_f, system.c + of_h, sample_time_s=system.sample_time_s)
            )
            if not seen and system.decay_of(np.array([[seen.weakest_mode]])) < 1e-12:
                pole = np.real_if_close(seen.weakest_mode)
                return f"The outputs can hide the pole at {pole:.4g}: add an output that shows it."
        if system.dynamics.radius or system.outputs.radius:
            return "Give Jacobian bounds in place of a Lipschitz constant, or a smaller constant."
        return "Narrow the Jacobian bounds, for instance by designing region by region."

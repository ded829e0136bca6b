"""Gains from pole placement and from the Riccati equation. Nothing here is proved."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError, NoCertificateError
from obsdesign.lipschitz.conditions import Feedback, solve_riccati
from obsdesign.lipschitz.observable import observability
from obsdesign.lipschitz.spec import Remainder, System, as_number, as_system

_PLACED = 1e-6  # relative error in the characteristic polynomial
_HEADROOM = 1.02  # on the Lipschitz constants, so that the tests pass clear of their boundary
_SAMPLING = 1.25  # on the decay rate, for what sampling takes from it


def place_gain(system: System, poles: ArrayLike) -> Array:
    """Find a gain that gives `A - LC` chosen eigenvalues. `certify_gain` can then prove it.

    Parameters
    ----------
    system : System
        Only its linear part counts.
    poles : array_like
        One per state. They may repeat, and a complex one comes with its conjugate.

    Returns
    -------
    numpy.ndarray
        `L`, with a row per state and a column per output.

    Raises
    ------
    InputError
        If the poles are not of that form.
    NoCertificateError
        If the outputs hide a mode, or the poles cannot be placed accurately.

    Examples
    --------
    >>> from obsdesign import lipschitz
    >>> system = lipschitz.System([[0, 1], [0, 0]], [[1, 0]])
    >>> lipschitz.place_gain(system, [-1, -2]).round(6).tolist()
    [[3.0], [2.0]]
    """
    import control

    system = as_system(system)
    a, c, wanted = system.a, system.c, _as_poles(poles, len(system.a))
    if not (seen := observability(system)):
        raise NoCertificateError(
            f"No gain can move the pole at {np.real_if_close(seen.weakest_mode):.4g}, because the "
            "outputs do not show it. Merge states with equal time constants, or add an output."
        )
    # Neither routine uses Slycot. The first limits how often a pole repeats; the second takes one
    # output, so a first gain makes the poles distinct and a mix of the outputs then shows them all.
    size = max(float(np.abs(wanted).max()), 1e-12)
    random, several = np.random.default_rng(0), len(c) > 1
    for attempt in range(8):
        mix = random.normal(size=(1, len(c))) if several else np.ones((1, 1))
        first = size / np.abs(c).max() * random.normal(size=c.T.shape)
        if not several or attempt <= 1:
            first = np.zeros_like(first)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the result is checked below
                if attempt == 0:
                    gain = control.place(a.T, c.T, wanted).T
                else:
                    scaled = (a - first @ c).T / size
                    row = control.place_acker(scaled, (mix @ c).T, wanted / size)
                    gain = first + size * np.reshape(row, (-1, 1)) @ mix
        except (ValueError, np.linalg.LinAlgError):
            continue
        reached, goal = np.poly((a - gain @ c) / size), np.poly(wanted / size)
        # Each coefficient is judged against its own size, so that slow poles count too.
        sizes = np.poly(-np.where(wanted == 0, 1, np.abs(wanted) / size))
        if (np.abs(reached - goal) <= _PLACED * sizes).all():
            return np.asarray(gain, dtype=np.float64)
    raise NoCertificateError(
        "These poles cannot be placed accurately. Choose poles nearer to the model's own, or use "
        "design_gain."
    )


def _as_poles(poles: ArrayLike, states: int) -> Array:
    try:
        wanted = np.atleast_1d(np.asarray(poles, dtype=complex))
    except (TypeError, ValueError):
        wanted = np.zeros(0)
    if wanted.shape != (states,) or not np.isfinite(wanted).all():
        raise InputError(f"poles: give {states} finite numbers, one per state.")
    if (np.sort_complex(wanted) != np.sort_complex(wanted.conj())).any():
        raise InputError("poles: give each complex pole together with its conjugate.")
    return np.asarray(np.real_if_close(wanted))


def filter_gain(a: Array, c: Array, reads: Array, noise: Array, weight: float) -> Array | None:
    """`L = Q C' / weight`, where `AQ + QA' + Q (H'H - C'C / weight) Q + noise = 0` and `Q > 0`.

    With `P` the inverse of `Q`, `V = e'Pe` then falls despite any remainders that read `H e` and
    enter the states through `sqrt(noise)` and the outputs through `sqrt(weight)`.
    """
    signs = np.diag([1.0] * len(c) + [-1.0] * len(reads))
    solution = solve_riccati(a.T, np.vstack([c / weight**0.5, reads]).T, noise, signs)
    if solution is None or np.linalg.eigvalsh(solution)[0] <= 0:
        return None
    return solution @ c.T / weight


def riccati_gain(system: System, *, decay_rate_per_s: float = 0.0) -> Array:
    """Find a gain that withstands the Lipschitz constants, from a Riccati equation.

    The outputs' weight in the equation is scanned, and the smallest gain is returned.

    Parameters
    ----------
    system : System
        A model in continuous time.
    decay_rate_per_s : float, default 0.0
        The least rate at which the error is to fall, in 1/s.

    Returns
    -------
    numpy.ndarray
        `L`, with a row per state and a column per output. `certify_gain` can prove it.

    Raises
    ------
    InputError
        If the model is sampled, or the rate is negative.
    NoCertificateError
        If the equation has no solution.

    Examples
    --------
    >>> from obsdesign import lipschitz
    >>> system = lipschitz.System([[0, 1], [0, -0.5]], [[1, 0]], dynamics=0.2)
    >>> gain = lipschitz.riccati_gain(system, decay_rate_per_s=0.1)
    >>> lipschitz.certify_gain(system, gain, decay_rate_per_s=0.05).verify()
    True
    """
    system = as_system(system, continuous_for="riccati_gain")
    rate, identity = as_number("decay_rate_per_s", decay_rate_per_s, 0.0), np.eye(len(system.a))
    shifted, c = system.a + rate * identity, system.c
    speed, reach = float(np.linalg.norm(shifted, 2)) or 1.0, float(np.linalg.norm(c, 2))
    of_f = max(_HEADROOM * system.lipschitz_constant, 1e-6 * speed)
    of_h = _HEADROOM * system.outputs.lipschitz_constant
    # The two remainders share the one term `e'e` of the equation.
    shares = np.linspace(0.05, 0.95, 10).tolist() if of_h else [0.0]
    found = []
    for share in shares if reach else ():
        least = of_h**2 / share if share else 0.0
        weights = np.unique(np.maximum(least, reach**2 * np.geomspace(1e-10, 1e4, 113)))
        noise = of_f**2 / (1 - share) * identity
        gains = (filter_gain(shifted, c, identity, noise, weight) for weight in weights.tolist())
        found += [
            gain for gain in gains if gain is not None and _withstands(shifted, system, gain, share)
        ]
    if not found:
        raise NoCertificateError(
            f"The Riccati equation has no solution for a Lipschitz constant of "
            f"{system.lipschitz_constant:.4g} and a decay rate of {rate:.4g}/s. Lower the rate, or "
            "give Jacobian bounds to design_gain, which uses their structure."
        )
    return min(found, key=lambda gain: float(np.linalg.norm(gain)))


def _withstands(shifted: Array, system: System, gain: Array, share: float) -> bool:
    identity = np.eye(len(shifted))
    enters = [max(system.lipschitz_constant, 1e-150) / (1 - share) ** 0.5 * identity]
    if share:
        enters.append(system.outputs.lipschitz_constant / share**0.5 * gain)
    return Feedback(shifted - gain @ system.c, np.hstack(enters), identity).passes_hamiltonian(1.0)


def sampled_riccati_gain(system: System, decay_rate_per_s: float) -> Array:
    """`riccati_gain` for a sampled system, by way of the continuous one whose Euler step it is.

    The middle of the Jacobian bounds joins the linear part, and the rest the Lipschitz constants.
    """
    step_s = system.sample_time_s
    assert step_s is not None
    (a, of_f), (c, of_h) = _centred(system.a, system.dynamics), _centred(system.c, system.outputs)
    continuous = System((a - np.eye(len(a))) / step_s, c, dynamics=of_f / step_s, outputs=of_h)
    return step_s * riccati_gain(continuous, decay_rate_per_s=_SAMPLING * decay_rate_per_s)


def _centred(linear: Array, remainder: Remainder) -> tuple[Array, float]:
    spread = float(np.linalg.norm(remainder.high - remainder.low, 2)) / 2
    return linear + (remainder.low + remainder.high) / 2, remainder.radius + spread

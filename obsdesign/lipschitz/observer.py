"""A general model's observer, one sample at a time, around the user's own functions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.lipschitz.check import verify
from obsdesign.lipschitz.estimator import SystemEstimator
from obsdesign.lipschitz.model import Quantity
from obsdesign.lipschitz.table import SystemTable
from obsdesign.proof.remembered import was_verified
from obsdesign.proof.table import AnyTable
from obsdesign.proof.table_file import table_of
from obsdesign.runtime.flags import Flag
from obsdesign.runtime.observer import check_restore

ModelFunction: TypeAlias = Callable[[Array, Array], ArrayLike]


@dataclass(frozen=True, kw_only=True, eq=False)
class SystemEstimate:
    """`x` is for the instant of the sample, and rests on the readings before it.

    `error_bounds` are proved under the assumptions. With the flag `UNPROVED` each is the
    largest float32. Regions count from 1.
    """

    x: Array
    error_bounds: Array
    region: int
    flags: Flag


class SystemObserver:
    """Runs a general model's gain table with your functions, one sample at a time.

    Nothing checks that the functions keep to the bounds of the design.

    Parameters
    ----------
    table : SystemTable or path
        A gain table of the system family.
    advance : callable
        `advance(x, u)` returns the next state, in the model's order and with its linear part.
    measure : callable
        `measure(x, u)` returns the outputs, likewise.
    initial_state : array_like
        The first estimate. It must be within each state's `first_error` of the truth.

    Raises
    ------
    InputError
        If an argument is unusable, or the gain table is of another family.
    NoCertificateError
        If the gain table does not verify.

    Examples
    --------
    With `table` from `help(obsdesign.lipschitz)`:

    >>> from obsdesign import lipschitz
    >>> import numpy as np
    >>> def advance(x, u):
    ...     return x + 0.01 * np.array([x[1], -0.5 * x[1] - 9.81 * np.sin(x[0])])
    >>> def measure(x, u):
    ...     return [x[0]]
    >>> observer = lipschitz.SystemObserver(table, advance, measure, initial_state=[1, 0])
    >>> x = np.array([1.05, 0.9])
    >>> for _ in range(500):
    ...     now, truth = observer.step(readings=measure(x, [])), x
    ...     x = advance(x, [])
    >>> all(abs(now.x - truth) <= now.error_bounds), bool(now.flags)
    (True, False)
    """

    def __init__(
        self,
        table: AnyTable,
        advance: ModelFunction,
        measure: ModelFunction,
        *,
        initial_state: ArrayLike,
    ) -> None:
        self.table = table_of(
            SystemTable,
            table,
            lambda name: f"table: it is of the {name} family; give a general model's gain table.",
        )
        if not was_verified(self.table):
            verify(self.table).require()
        if not (callable(advance) and callable(measure)):
            raise InputError("advance, measure: give two functions of the state and the inputs.")
        self._advance, self._measure = advance, measure
        self._estimator, states = SystemEstimator.of(self.table), self.table.model.states
        first = _vector("initial_state", initial_state, states)
        self._state = self._estimator.start(first)
        if self._state.unproved:
            ranges = ", ".join(f"{s.name} from {s.range[0]:g} to {s.range[1]:g}" for s in states)
            raise InputError(f"initial_state: give {ranges} (got {first.tolist()}).")

    def step(self, *, inputs: ArrayLike = (), readings: ArrayLike) -> SystemEstimate:
        """Take a sample, and return the estimate for its instant. NaN marks a missing value.

        Parameters
        ----------
        inputs : array_like, optional
            One per input of the model. They hold until the next sample.
        readings : array_like
            One per output.

        Returns
        -------
        SystemEstimate
            `x`, which rests on the readings before this one, its proved `error_bounds`, the
            `region` counted from 1, and `flags`.

        Raises
        ------
        InputError
            If an argument, or the result of `advance` or `measure`, has the wrong length.
        """
        model = self.table.model
        u, y = _vector("inputs", inputs, model.inputs), _vector("readings", readings, model.outputs)
        # Copies, since a function may write to its arguments.
        x = self._state.x[: len(model.states)]
        predicted = _vector("advance's result", self._advance(x.copy(), u.copy()), model.states)
        expected = _vector("measure's result", self._measure(x.copy(), u.copy()), model.outputs)
        fields = self._estimator.take(self._state, u, y, predicted, expected)
        flags = Flag(fields.pop("flags"))
        return SystemEstimate(**fields, flags=flags)

    def restart(self) -> None:
        """Begin the proof again. The present estimate must be within the first errors."""
        self._state = self._estimator.restart(self._state)

    def save(self) -> bytes:
        """Give the state, to carry it across a reboot.

        Returns
        -------
        bytes
            What `restore` takes. This gain table's C and Python exports read it too.
        """
        return self._estimator.save(self._state)

    def restore(self, saved: bytes, *, rest_s: float | None = None) -> None:
        """Go on from a saved state.

        Parameters
        ----------
        saved : bytes
            What `save` returned.
        rest_s : float, optional
            The time switched off, in s. With 0 the run goes on as if never stopped. Otherwise the
            estimate is kept, but no bound is proved until `restart`.

        Raises
        ------
        InputError
            If the state is corrupt or another gain table's, or `rest_s` is negative.
        """
        check_restore(saved, rest_s)
        self._state = self._estimator.restore(bytes(saved), rest_s)


def _vector(key: str, given: ArrayLike, quantities: Sequence[Quantity]) -> Array:
    try:
        # NumPy would drop an imaginary part with no more than a warning.
        values = None if np.iscomplexobj(given) else np.array(given, dtype=np.float64).ravel()
    except (TypeError, ValueError, OverflowError):
        values = None
    if values is None or len(values) != len(quantities):
        names = ", ".join(quantity.name for quantity in quantities)
        raise InputError(f"{key}: it must be the numbers [{names}] (got {given!r:.60}).")
    return values

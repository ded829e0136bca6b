"""A design file with a `[system]` section: a user's own sampled model, and the wishes for it."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from obsdesign.core.arrays import Array
from obsdesign.core.display import Displayed
from obsdesign.core.errors import InputError
from obsdesign.core.records import Name, NonNegative, Number, Positive, Record, parse
from obsdesign.lipschitz.spec import Remainder, System, as_number

MAX_STATES = 8
MAX_OUTPUTS = 4
MAX_INPUTS = 16
MAX_REGIONS = 16
MAX_VERTICES = 256  # regions times the corners of the Jacobian bounds
_ASIDE = 0.03  # the weight of a state that is not to be tightened


def _require_rising(span: tuple[float, float]) -> tuple[float, float]:
    if not span[0] < span[1]:
        raise ValueError("give [low, high], with low below high")
    return span


def _require_word(name: str) -> str:
    if not (name.isascii() and name.isidentifier()):
        raise ValueError("use letters, digits and underscores, and start with a letter")
    return name


Entry = Annotated[Number, Field(ge=-1e12, le=1e12)]
Range = Annotated[tuple[Entry, Entry], AfterValidator(_require_rising)]
Matrix = tuple[tuple[Entry, ...], ...]


class Quantity(Record):
    name: Annotated[str, Field(max_length=40), AfterValidator(_require_word)]
    unit: str = Field("", max_length=20)

    def amount(self, text: str) -> str:
        return f"{text} {self.unit}".rstrip()

    @property
    def label(self) -> str:
        return f"{self.name} / {self.unit}" if self.unit else self.name


class SystemState(Quantity):
    """An entry of `system.states`.

    Parameters
    ----------
    name : str
        In letters, digits and underscores.
    unit : str, default ""
        For display only.
    range : (float, float)
        The true state stays within it, in `unit`.
    first_error : float
        The first estimate is off by no more, in `unit`.
    disturbance : float
        The largest `w`: what the model can miss in one sample, in `unit`.
    margin : float, optional
        The regions' bounds hold this far beyond the range, in `unit`; by default at any distance.
    """

    range: Range
    first_error: Positive
    disturbance: NonNegative
    margin: Positive | None = None

    @property
    def width(self) -> float:
        return self.range[1] - self.range[0]


class SystemInput(Quantity):
    """An entry of `system.inputs`.

    Parameters
    ----------
    name : str
        In letters, digits and underscores.
    unit : str, default ""
        For display only.
    range : (float, float)
        The regions' bounds hold for these inputs, in `unit`.
    """

    range: Range


class SystemOutput(Quantity):
    """An entry of `system.outputs`.

    Parameters
    ----------
    name : str
        In letters, digits and underscores.
    unit : str, default ""
        For display only.
    disturbance : float
        The largest `v`: sensor plus model error, in `unit`.
    """

    disturbance: NonNegative


class JacobianBounds(Record):
    """Bounds on a remainder's Jacobian over the states, entry by entry.

    Parameters
    ----------
    low : list of rows
        The lower bounds, with a row per entry of the remainder and a column per state.
    high : list of rows
        The upper bounds, likewise.
    """

    low: Matrix
    high: Matrix


class SystemRegion(Record):
    """An entry of `system.regions`: bounds on the remainders `f` and `h`.

    A remainder with both kinds of bound is the sum of two parts; with neither, it does not depend
    on `x`.

    Parameters
    ----------
    range : (float, float)
        The bounds hold while the scheduling state is in here.
    dynamics_jacobian : dict, optional
        Matrices `low` and `high` around the Jacobian of `f`.
    dynamics_lipschitz : float, default 0.0
        A Lipschitz constant of `f`, in the Euclidean norm.
    outputs_jacobian : dict, optional
        Matrices `low` and `high` around the Jacobian of `h`.
    outputs_lipschitz : float, default 0.0
        A Lipschitz constant of `h`, in the Euclidean norm.
    """

    range: Range
    dynamics_jacobian: JacobianBounds | None = None
    dynamics_lipschitz: NonNegative = 0.0
    outputs_jacobian: JacobianBounds | None = None
    outputs_lipschitz: NonNegative = 0.0


class SystemModel(Record, Displayed):
    """The `[system]` section: `x+ = A x + f(x, u) + w` and `y = C x + h(x, u) + v`.

    `SystemState`, `SystemInput`, `SystemOutput` and `SystemRegion` in `obsdesign.lipschitz.model`
    describe the keys of the lists' entries.

    Parameters
    ----------
    sample_time_s : float
        The step, in s.
    states : list of dict
        Up to 8, each with a `name`, `range`, `first_error` and `disturbance`.
    inputs : list of dict, optional
        Up to 16, each with a `name` and `range`.
    outputs : list of dict
        Up to 4, each with a `name` and `disturbance`.
    a : list of rows
        `A`, with a row and a column per state.
    c : list of rows
        `C`, with a row per output.
    scheduling : str
        The name of the state that the regions divide.
    scheduling_rate_per_s : float, optional
        That state's fastest true change, in its unit per second. One Lyapunov matrix per region
        needs it.
    regions : list of dict
        Up to 16, each with a `range` and its bounds on `f` and `h`. They join, and cover the
        scheduling state's range.

    Raises
    ------
    InputError
        If a key is unknown, missing, out of range or at odds with another. The message names it.

    Examples
    --------
    >>> from obsdesign import lipschitz
    >>> model = lipschitz.SystemModel(
    ...     sample_time_s=1.0,
    ...     states=[{"name": "level", "range": [0, 2], "first_error": 0.5, "disturbance": 0.001}],
    ...     outputs=[{"name": "gauge", "disturbance": 0.01}],
    ...     a=[[0.99]],
    ...     c=[[1.0]],
    ...     scheduling="level",
    ...     regions=[{"range": [0, 2], "dynamics_lipschitz": 0.02}],
    ... )
    >>> model.system_over([0])
    <System: 1 states, 1 outputs, every 1 s>
    """

    sample_time_s: Annotated[Positive, Field(ge=1e-6)]
    states: tuple[SystemState, ...] = Field(min_length=1)
    inputs: tuple[SystemInput, ...] = ()
    outputs: tuple[SystemOutput, ...] = Field(min_length=1)
    a: Matrix
    c: Matrix
    scheduling: Name
    scheduling_rate_per_s: NonNegative | None = None
    regions: tuple[SystemRegion, ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_counts()
        self._check_shapes()
        names = [item.name for item in (*self.states, *self.inputs, *self.outputs)]
        for name in sorted({name for name in names if names.count(name) > 1}):
            raise ValueError(f"the name {name!r} is used twice; give each quantity its own")
        if self.scheduling not in names[: len(self.states)]:
            raise ValueError(f"scheduling: choose one of {', '.join(names[: len(self.states)])}")
        for index, state in enumerate(self.states):
            if state.margin is not None and state.margin <= state.first_error:
                raise ValueError(f"states[{index}].margin: it must exceed the first error")
        low, high = self.states[self.scheduled].range
        if (self.regions[0].range[0], self.regions[-1].range[1]) != (low, high) or any(
            before.range[1] != after.range[0] for before, after in pairwise(self.regions)
        ):
            raise ValueError(
                f"regions: their ranges must join, in rising order, from {low:.15g} to "
                f"{high:.15g}, which is the range of {self.scheduling}"
            )
        whole = self.system_over(range(len(self.regions)))
        varying = whole.dynamics.varying_entries + whole.outputs.varying_entries
        if len(self.regions) * 2**varying > MAX_VERTICES:
            raise ValueError(
                f"regions: {varying} Jacobian entries vary, which makes {len(self.regions)} times "
                f"2^{varying} vertex LMIs; the limit is {MAX_VERTICES}. Merge regions, or cover "
                "small entries with a Lipschitz constant"
            )
        return self

    def _check_counts(self) -> None:
        for key, most, fix in (
            ("states", MAX_STATES, "reduce the model, and count the rest as a disturbance"),
            ("outputs", MAX_OUTPUTS, "leave some out, or average those that are alike"),
            ("inputs", MAX_INPUTS, "combine some before the step"),
            ("regions", MAX_REGIONS, "merge neighbours"),
        ):
            if (count := len(getattr(self, key))) > most:
                raise ValueError(f"{key}: there are {count}, and the limit is {most}; {fix}")

    def _check_shapes(self) -> None:
        states, outputs = len(self.states), len(self.outputs)
        require_shape("a", self.a, states, states)
        require_shape("c", self.c, outputs, states)
        for index, region in enumerate(self.regions):
            for key, rows in (("dynamics_jacobian", states), ("outputs_jacobian", outputs)):
                bounds, place = getattr(region, key), f"regions[{index}].{key}"
                if bounds is None:
                    continue
                require_shape(f"{place}.low", bounds.low, rows, states)
                require_shape(f"{place}.high", bounds.high, rows, states)
                for entry in np.argwhere(np.greater(bounds.low, bounds.high)).tolist():
                    raise ValueError(f"{place}: low exceeds high at entry {entry}; swap them")

    @property
    def scheduled(self) -> int:
        """The index of the scheduling state."""
        return [state.name for state in self.states].index(self.scheduling)

    def system_over(self, indices: Iterable[int]) -> System:
        """Give the model over some neighbouring regions.

        Parameters
        ----------
        indices : iterable of int
            The regions, counted from 0.

        Returns
        -------
        System
            With bounds that hold between any two points of those regions.
        """
        regions = [self.regions[index] for index in indices]
        dynamics = [_remainder(r.dynamics_jacobian, r.dynamics_lipschitz, self.a) for r in regions]
        outputs = [_remainder(r.outputs_jacobian, r.outputs_lipschitz, self.c) for r in regions]
        return System(
            self.a,
            self.c,
            dynamics=Remainder.hull(dynamics),
            outputs=Remainder.hull(outputs),
            sample_time_s=self.sample_time_s,
        )

    @classmethod
    def from_system(cls, system: Any, *, edges: Sequence[float] = (), **keys: Any) -> Self:
        """Take the matrices and bounds from a `System` or a `control.StateSpace`.

        A continuous model needs `sample_time_s`, and becomes its Euler step
        `x + sample_time_s * dx/dt`: that is what your `advance` must then compute.

        Parameters
        ----------
        system : System, control.StateSpace or list of them
            One per region. They may differ only in their bounds.
        edges : list of float, optional
            The scheduling state's values between the regions.
        **keys
            The other keys of `[system]`. `scheduling` is by default the first state.

        Returns
        -------
        SystemModel
            The sampled model.

        Raises
        ------
        InputError
            If the systems, edges and keys do not fit together.
        """
        given = system if isinstance(system, list | tuple) else [system]
        if not given or not all(isinstance(s, System) or hasattr(s, "dt") for s in given):
            raise InputError("system: give a System or a control.StateSpace, or a list of them.")
        systems = [_as_system(item, keys.get("sample_time_s")) for item in given]
        first = systems[0]
        if len(edges) != len(systems) - 1:
            raise InputError(f"edges: give {len(systems) - 1}, one between each two systems.")
        linear = [(s.a.tolist(), s.c.tolist(), s.sample_time_s) for s in systems]
        if any(other != linear[0] for other in linear):
            raise InputError("system: all need the same A, C and sample time; only bounds differ.")
        step_s = as_number("sample_time_s", keys.pop("sample_time_s", first.sample_time_s), 1e-6)
        if first.sample_time_s not in (None, step_s):
            raise InputError(f"sample_time_s: the system's is {first.sample_time_s:g}; omit it.")
        a, scale = first.a, 1.0
        if first.sample_time_s is None:
            a, scale = np.eye(len(a)) + step_s * a, step_s

        states = [parse(SystemState, state, "states") for state in keys.get("states", ())]
        if not states:
            raise InputError("states: give each one's name, range, first_error and disturbance.")
        name = keys.setdefault("scheduling", states[0].name)
        low, high = next((state for state in states if state.name == name), states[0]).range
        regions = [
            {"range": span}
            | _keys_of("dynamics", item.dynamics, scale)
            | _keys_of("outputs", item.outputs, 1.0)
            for item, span in zip(systems, pairwise([low, *edges, high]), strict=True)
        ]
        return cls(sample_time_s=step_s, a=a.tolist(), c=first.c.tolist(), regions=regions, **keys)


def require_shape(key: str, rows: Sequence[Sequence[float]], height: int, width: int) -> None:
    if len(rows) != height or any(len(row) != width for row in rows):
        raise ValueError(f"{key}: give a list of {height} rows, with {width} numbers in each")


def _as_system(given: Any, sample_time_s: float | None) -> System:
    if isinstance(given, System):
        return given
    # python-control writes True for "sampled, at an unknown rate".
    return System(given, sample_time_s=sample_time_s if given.dt is True else None)


def _remainder(bounds: JacobianBounds | None, constant: float, like: Matrix) -> Remainder:
    if bounds is None:
        return Remainder(np.zeros_like(like), np.zeros_like(like), constant)
    return Remainder(np.array(bounds.low), np.array(bounds.high), constant)


def _keys_of(part: str, remainder: Remainder, scale: float) -> dict[str, object]:
    keys: dict[str, object] = {f"{part}_lipschitz": scale * remainder.radius}
    if remainder.largest.any():
        low, high = scale * remainder.low, scale * remainder.high
        keys[f"{part}_jacobian"] = {"low": low.tolist(), "high": high.tolist()}
    return keys


class SystemOptions(Record):
    """The `[design]` section of a general model.

    Parameters
    ----------
    method : {"lmi", "riccati"}, default "lmi"
        "lmi" finds gains and Lyapunov matrices together. "riccati" takes each gain from a Riccati
        equation.
    solver : {"clarabel", "scs", "picos"}, default "clarabel"
        The solver to try first.
    lyapunov : {"auto", "common", "per-region"}, default "auto"
        One Lyapunov matrix, or one per region with a dwell timer. "auto" tries them in that order.
    decay_rate_per_s : float, optional
        In 1/s; by default the fastest whose bounds are within 5 % of the tightest.
    hysteresis : float, optional
        How far the estimate must pass an edge before a switch, in the scheduling state's unit; by
        default a tenth of the narrowest region.
    tighten : list of str, optional
        The states whose bounds matter; by default all.
    """

    method: Literal["lmi", "riccati"] = "lmi"
    solver: Literal["clarabel", "scs", "picos"] = "clarabel"
    lyapunov: Literal["auto", "common", "per-region"] = "auto"
    decay_rate_per_s: Positive | None = None
    hysteresis: NonNegative | None = None
    tighten: tuple[Name, ...] = ()


class SystemSpec(Record, Displayed):
    """Everything in a design file with a `[system]` section. A dictionary serves for either.

    Parameters
    ----------
    name : str, default "system"
        Labels the gain table and its certificate.
    system : SystemModel
        Your own sampled model.
    design : dict, optional
        Wishes for the observer. `obsdesign.lipschitz.model.SystemOptions` describes its keys.

    Raises
    ------
    InputError
        If a key is unknown, missing, out of range or at odds with another. The message names it.

    Examples
    --------
    With `model` from `help(obsdesign.lipschitz)`:

    >>> import obsdesign
    >>> from obsdesign import lipschitz
    >>> spec = lipschitz.SystemSpec(name="pendulum", system=model, design={"decay_rate_per_s": 2})
    >>> obsdesign.design(spec)
    <SystemTable 'pendulum'>
    """

    name: Name = "system"
    system: SystemModel
    design: SystemOptions = SystemOptions()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.design.lyapunov == "per-region" and self.system.scheduling_rate_per_s is None:
            raise ValueError(
                "design.lyapunov: one matrix per region needs a timer, and so how far the state "
                "can move while it runs; add system.scheduling_rate_per_s"
            )
        names = [state.name for state in self.system.states]
        if not set(self.design.tighten) <= set(names):
            raise ValueError(f"design.tighten: choose among {', '.join(names)}")
        return self

    @property
    def error_weights(self) -> Array:
        """The design minimises the summed squares of the bounds times these."""
        wanted = self.design.tighten or [state.name for state in self.system.states]
        return np.array([(1 if s.name in wanted else _ASIDE) / s.width for s in self.system.states])

    @property
    def model(self) -> SystemModel:
        """What a claim is about: the `[system]` section."""
        return self.system

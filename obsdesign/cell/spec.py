"""A design request: a model and the wishes for its observer."""

import os
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from obsdesign.cell.design_file import design_files, write_design_files
from obsdesign.cell.table import MAX_REGIONS, AgeingShare
from obsdesign.core.family import require_single_cell
from obsdesign.core.records import Name, NonNegative, Number, Positive, Record, parse
from obsdesign.files.text import read_toml
from obsdesign.model.cell import Model
from obsdesign.solvers import Solver

# With their packages; known here only so that a refusal can name them.
OTHER_FAMILIES = {"pack": "pack", "health": "health", "system": "lipschitz"}
Method = Literal["lmi", "sector", "riccati"]


class Region(Record):
    """An entry of `design.regions`: a stretch of SOC that you fix.

    Parameters
    ----------
    soc : (float, float)
        Its two edges, as fractions.
    slopes : dict of str to (float, float), optional
        Per output: bounds on its derivative over SOC at rest, in its unit per unit of SOC.
    gain : dict of str to list of float, optional
        Per output: its gain per sample on (V1, ..., Vn, SOC), or on SOC alone. Give it for every
        region or for none; `design` then certifies these gains without changing them.

    Raises
    ------
    InputError
        If a key is unknown, missing or out of range. The message names it.

    Examples
    --------
    >>> import obsdesign
    >>> region = obsdesign.Region(soc=(0, 1), gain={"voltage": [0.01]})
    >>> obsdesign.Options(regions=[region]).has_gains
    True
    """

    soc: tuple[Number, Number]
    slopes: dict[str, tuple[Number, Number]] = Field(default_factory=dict)
    gain: dict[str, tuple[Number, ...]] | None = None


class Options(Record):
    """The `[design]` section of a single cell: wishes for the observer, and premises about use.

    By default the claim rests on an interval around the true SOC. Without one it rests on a ladder
    of gains. docs/design-file.md says which keys choose which.

    Parameters
    ----------
    method : {"lmi", "sector", "riccati"}, default "lmi"
        "lmi" proves the tightest bound. "sector" follows Movahedi et al., and "riccati" Kim et al.
    solver : {"clarabel", "scs", "picos"}, default "clarabel"
        The solver to try first.
    settling_time_s : float, optional
        When the claim without full charges is to start, in s; by default it is found.
    decay_rate_per_s : float, optional
        The least rate at which the proved error closes in on its bound, in 1/s; by default it is
        found. Giving it leaves out the interval.
    max_gain : dict of str to float, optional
        Per output: the most SOC per second, per unit of its innovation.
    initial_soc_error : float, optional
        The largest error of the first estimate; by default 1, which allows any.
    initial_rc_share : float, optional
        The RC voltages, polarisation and load at the start, as a share of what the current limits
        can build; by default 1. 0 means at rest.
    bound_slack : float, optional
        The share by which the bound may exceed its floor, for the sake of accuracy. By default 0
        without a stated noise; with one 0.1, or 0.3 for a ladder.
    correct_rc : bool, default False
        Put gains on the RC voltages too. This leaves out the interval.
    lyapunov : {"auto", "common", "per-region"}, default "auto"
        One Lyapunov matrix, or one per region with dwell times. "auto" tries them in that order,
        but adds no timer.
    lyapunov_jump : float, optional
        With "per-region": the factor by which a switch may raise `sqrt(e'Pe)`, from 1.001 to 10; by
        default it is found.
    region_edges : list of float, optional
        The SOCs between regions; by default they are found. An empty list gives one region.
    regions : list of Region, optional
        Your own regions, in order and edge to edge, in place of `region_edges`.
    current_window_a : (float, float), optional
        Correct only at these measured currents, in A; by default a ladder finds its own. Giving it
        leaves out the interval.
    correcting_share : float, default 0.5
        The share of the time in which a ladder with pauses assumes that it corrects.
    longest_pause_s : float, default 600.0
        The longest pause of a ladder, or the longest wait for a light load, in s.
    count_in_bands : bool, default False
        Once tracking, only count charge in the bands around turning points. This leaves out the
        interval.
    poles_per_s : list of float, optional
        With "riccati": the negative poles to place, in 1/s, one per RC pair and one for SOC.
    interval : bool, default True
        False chooses the ladder.
    light_load_a : float, optional
        Assume a load this light, in A, at least every `longest_pause_s`. By default it is found, or
        with block errors not assumed.
    full_charge_every_h : float, optional
        Assume a full charge at least this often, in hours, for a claim in service.
    full_charge_every_cycles : float, default 2.0
        And at least every so many cycles. One cycle moves twice the capacity, in and out together.
    full_soc : float, optional
        A charge is full once the interval's lower end reaches this SOC; by default what a full cell
        at rest is sure to reach.
    learn_capacity : bool, default False
        Enclose the capacity in service, within `tolerances.capacity`.
    ageing_per_cycle : float, default 0.001
        With `learn_capacity`: the most that the capacity changes in a cycle, as a share of the
        model's.
    ageing_per_year : float, default 0.1
        Likewise in 365 days, on top of that.
    ageing_per_unknown_rest : float, default 0.01
        Likewise in a time off of unknown length, over a restart, or on the way to a new gain table.
    resistance_growth : float, optional
        The share by which every resistance may grow. By default 0; but if the capacity is learnt
        and `tolerances.resistance` is not stated, they are assumed to rise as it falls.

    Raises
    ------
    InputError
        If a key is unknown, out of range or at odds with another. The message names it.

    Examples
    --------
    >>> import obsdesign
    >>> options = obsdesign.Options(full_charge_every_h=24, max_gain={"voltage": 0.05})
    >>> options.has_interval
    True
    """

    method: Method = "lmi"
    solver: Solver = "clarabel"
    settling_time_s: Positive | None = None
    decay_rate_per_s: Positive | None = None
    max_gain: dict[str, Positive] = Field(default_factory=dict)
    initial_soc_error: Annotated[Positive, Field(le=1)] | None = None
    initial_rc_share: Annotated[NonNegative, Field(le=1)] | None = None
    bound_slack: Annotated[NonNegative, Field(le=10)] | None = None
    correct_rc: bool = False
    lyapunov: Literal["auto", "common", "per-region"] = "auto"
    lyapunov_jump: Annotated[Number, Field(ge=1.001, le=10)] | None = None
    region_edges: tuple[Number, ...] | None = Field(None, max_length=MAX_REGIONS - 1)
    regions: tuple[Region, ...] = Field((), max_length=MAX_REGIONS)
    current_window_a: tuple[Number, Number] | None = None
    correcting_share: Annotated[Number, Field(ge=0.01, le=0.99)] = 0.5
    longest_pause_s: Annotated[Positive, Field(le=1e5)] = 600.0
    count_in_bands: bool = False
    poles_per_s: tuple[Number, ...] | None = None
    interval: bool = True
    light_load_a: Positive | None = None
    full_charge_every_h: Annotated[Number, Field(ge=0.1, le=1e4)] | None = None
    full_charge_every_cycles: Annotated[Positive, Field(le=1e4)] = 2.0
    full_soc: Annotated[Number, Field(ge=0.5, le=0.9999)] | None = None
    learn_capacity: bool = False
    ageing_per_cycle: AgeingShare = 0.001
    ageing_per_year: AgeingShare = 0.1
    ageing_per_unknown_rest: AgeingShare = 0.01
    resistance_growth: Annotated[NonNegative, Field(le=3)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.regions and self.region_edges is not None:
            raise ValueError("give `region_edges` or `regions`, not both")
        for index, (left, right) in enumerate(pairwise(self.regions)):
            if left.soc[1] != right.soc[0]:
                raise ValueError(
                    f"regions[{index}] ends at SOC {left.soc[1]:g} but the next starts at "
                    f"{right.soc[0]:g}; list the regions in order, edge to edge"
                )
        if any(region.soc[0] >= region.soc[1] for region in self.regions):
            raise ValueError("each region's `soc` must be [low, high]")
        if any(b - a < 1e-4 for a, b in pairwise([0.0, *(self.inner_edges or ()), 1.0])):
            raise ValueError("region edges must rise strictly between 0 and 1, 1e-4 or more apart")
        if self.lyapunov_jump is not None and self.lyapunov != "per-region":
            raise ValueError('`lyapunov_jump` needs `lyapunov = "per-region"`')
        if len({region.gain is None for region in self.regions}) > 1:
            raise ValueError("give `gain` for every region or for none")
        if self.current_window_a and not self.current_window_a[0] <= 0 <= self.current_window_a[1]:
            raise ValueError("`current_window_a` must be [low, high] and include 0")
        if any(not -1e6 <= pole <= -1e-9 for pole in self.poles_per_s or ()):
            raise ValueError("each of `poles_per_s` must be negative, between -1e6 and -1e-9")
        return self

    @property
    def has_gains(self) -> bool:
        """Whether the user brings the gains and wants only their certificate."""
        return any(region.gain is not None for region in self.regions)

    @property
    def needs_rc_gains(self) -> bool:
        """Whether the wishes call for the LMI over all states."""
        has_slopes = any(region.slopes for region in self.regions)
        return self.correct_rc or self.lyapunov == "per-region" or has_slopes

    @property
    def route(self) -> str:
        """How the observer is designed: "given", "interval", "lmi-rc" (all states), or a method."""
        if self.has_gains:
            return "given"
        if self.method != "lmi":
            return self.method
        if self.needs_rc_gains:
            return "lmi-rc"
        return "interval" if self.has_interval else "lmi"

    @property
    def has_interval(self) -> bool:
        """Whether the claim is to rest on an interval, and not on the gains."""
        if self.has_gains or self.method == "riccati" or not self.interval:
            return False
        if self.correct_rc or self.lyapunov == "per-region":
            return False
        if self.method == "lmi" and self.needs_rc_gains:
            return False
        # These wishes are about what the gains themselves prove.
        return not (self.decay_rate_per_s or self.count_in_bands or self.current_window_a)

    @property
    def inner_edges(self) -> tuple[float, ...] | None:
        """The user's edges between regions, or None if the regions are to be found."""
        return tuple(r.soc[0] for r in self.regions[1:]) if self.regions else self.region_edges


class Spec(Model):
    """Everything in a single cell's design file. A dictionary serves for any section.

    Parameters
    ----------
    cell : Cell
        The equivalent circuit.
    sensors : dict of str to Sensor, optional
        Up to three further outputs, by names in lower case.
    operation : Operation
        The sample time and the limits of use.
    errors : Errors
        Bounds on sensor plus model error.
    tolerances : Tolerances, optional
        How far the real cell may be from the model; by default not at all.
    name : str, default "cell"
        Labels the gain table and its certificate.
    design : Options, optional
        Wishes for the observer, and premises about use.

    Raises
    ------
    InputError
        If a key is unknown, missing, out of range or at odds with another. The message names it.

    Examples
    --------
    >>> import obsdesign
    >>> spec = obsdesign.Spec(
    ...     cell=obsdesign.Cell(
    ...         capacity_ah=3.0, soc_range=(0.05, 0.95), ocv={"polynomial": [3.2, 1.0]}, r0_ohm=0.02
    ...     ),
    ...     operation=obsdesign.Operation(sample_time_s=1, max_discharge_a=9, max_charge_a=3),
    ...     errors={"voltage_v": 0.015, "current_a": 0.03},
    ... )
    >>> obsdesign.Spec.from_file(spec.save("my-cell")) == spec
    True
    """

    name: Name = "cell"
    design: Options = Options()

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        self._require_outputs("design.max_gain", list(self.design.max_gain))
        regions, (low, high) = self.design.regions, self.cell.soc_range
        if regions and (regions[0].soc[0] > low or regions[-1].soc[1] < high):
            raise ValueError(f"design.regions: they must cover cell.soc_range [{low:g}, {high:g}]")
        states = len(self.cell.rc) + 1
        if self.design.poles_per_s is not None and len(self.design.poles_per_s) != states:
            raise ValueError(f"design.poles_per_s: give {states}, one per RC pair and one for SOC")
        for index, region in enumerate(regions):
            field = f"design.regions[{index}]"
            self._require_outputs(field, [*region.slopes, *(region.gain or ())])
            if any(low > high for low, high in region.slopes.values()):
                raise ValueError(f"{field}.slopes: give each as [low, high]")
            if any(len(column) not in (1, states) for column in (region.gain or {}).values()):
                raise ValueError(
                    f"{field}.gain: give each output {states} numbers (the RC pairs, then SOC), "
                    "or one for SOC alone"
                )
        return self

    def _require_outputs(self, field: str, names: list[str]) -> None:
        for name in names:
            if name not in self.output_names:
                raise ValueError(f"{field}: no output is named {name!r}; use {self.output_names}")

    @property
    def model(self) -> Model:
        """What a claim is about: the spec without its name and `design`."""
        return Model(**{key: getattr(self, key) for key in Model.model_fields})

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Self:
        """Read a single cell's design file.

        Parameters
        ----------
        path : path
            The TOML file. The files of its curves are found beside it.

        Returns
        -------
        Spec
            With every curve read in.

        Raises
        ------
        InputError
            If a file is unusable, or the design is of another family.
        """
        path = Path(path)
        data = read_toml(path)
        for family in OTHER_FAMILIES:
            if family in data:
                require_single_cell(family, str(path))
        return parse(cls, data, str(path), {"folder": path.parent})

    def save(self, folder: str | os.PathLike[str], *, force: bool = False) -> Path:
        """Write `design.toml`, and the CSV files of its curves.

        Parameters
        ----------
        folder : path
            Where to write.
        force : bool, default False
            Replace files that exist and differ.

        Returns
        -------
        pathlib.Path
            The design file.

        Raises
        ------
        InputError
            If a different file is in the way without `force`, or the folder cannot be written.
        """
        return write_design_files(design_files(self), Path(folder), force=force)

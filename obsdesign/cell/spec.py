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
    """A stretch of SOC that the user fixes, optionally with Jacobian bounds or gains."""

    soc: tuple[Number, Number]
    slopes: dict[str, tuple[Number, Number]] = Field(
        default_factory=dict, description="Per output: bounds on its derivative over SOC, at rest."
    )
    gain: dict[str, tuple[Number, ...]] | None = Field(
        None, description="Per output: its gain per sample on (V1, ..., Vn, SOC), or on SOC alone."
    )


class Options(Record):
    """The `[design]` table; docs/design-file.md explains each key."""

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
    """Everything in a design file."""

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
        return Model(**{key: getattr(self, key) for key in Model.model_fields})

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Self:
        """Read a design file; the tables that it names are found beside it."""
        path = Path(path)
        data = read_toml(path)
        for family in OTHER_FAMILIES:
            if family in data:
                require_single_cell(family, str(path))
        return parse(cls, data, str(path), {"folder": path.parent})

    def save(self, folder: str | os.PathLike[str], *, force: bool = False) -> Path:
        """Write design.toml and its CSV tables into `folder`, and return the former's path.

        Files that exist and differ are replaced only with `force`.
        """
        return write_design_files(design_files(self), Path(folder), force=force)

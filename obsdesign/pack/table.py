"""The sections of a pack's table: what runs, what is claimed, and why it holds."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from obsdesign.core.records import Count, Float32, NonNegative, Record, Span
from obsdesign.model.lookup import MAX_KNOTS, Row, require_shape
from obsdesign.pack.model import PackModel
from obsdesign.pack.spec import Track
from obsdesign.proof.table import BaseTable


class PackLookup(Record):
    """The pack as the runtime holds it. Every real number is a float32."""

    step_range_s: Span
    current_range_a: Span = Field(description="Measured currents that the assumptions allow.")
    plausible_range_v: Span = Field(description="Other cell voltages are faults.")
    soc: Row = Field(min_length=2, max_length=2 * MAX_KNOTS)
    ocv_v: Row = Field(description="[soc]; it must never fall.")
    coulombic_efficiency: Float32
    tau_s: Row = Field(max_length=4, description="[pair]: the time constant that the cells share.")
    soc_per_as: Row = Field(description="[cell]: the SOC that an ampere-second removes.")
    resistances_ohm: tuple[Row, ...] = Field(description="[R0, then each pair][cell]")

    @model_validator(mode="after")
    def _check(self) -> Self:
        rising = all(high - low >= 1e-6 for low, high in pairwise(self.soc))
        if self.soc[0] != 0 or self.soc[-1] != 1 or not rising:
            raise ValueError("`soc` must rise from 0 to 1, by 1e-6 or more a point")
        if min((*self.tau_s, *self.step_range_s)) < 1e-7:
            raise ValueError("`tau_s` and `step_range_s` must be 1e-7 or more")
        require_shape("ocv_v", self.ocv_v, (len(self.soc),))
        shape = (1 + len(self.tau_s), len(self.soc_per_as))
        require_shape("resistances_ohm", self.resistances_ohm, shape)
        return self


class PackErrorBound(Record):
    """How the running bound moves. `rate` and `transient_decay` are shares; the rest are SOC."""

    radius: Float32 = Field(description="The error of the SOC read off the extreme OCV estimate.")
    margin: Float32 = Field(description="What `eps_v` adds to it.")
    drift: Float32 = Field(description="Added by counting charge for a step.")
    rate: Float32 = Field(description="A correction removes this share of the excess.")
    transient: Float32 = Field(description="What the first RC voltages add to `radius`.")
    transient_decay: Float32 = Field(description="The share of that which outlasts a step.")


class PackTables(Record):
    """All that a runtime needs."""

    track: Track
    sample_time_s: Float32
    gain: Float32 = Field(description="SOC per volt, per sample.")
    eps_v: Float32 = Field(description="The estimate's OCV passes the extreme one by no more.")
    switch_v: Float32 = Field(description="mu times eps: the lead at which a cell takes over.")
    dwell_samples: Count = Field(description="The shortest stay on a cell; a timer enforces it.")
    envelope: PackErrorBound
    lookup: PackLookup

    @property
    def sides(self) -> tuple[str, ...]:
        return ("min", "max") if self.track == "both" else (self.track,)


class PackClaim(Record):
    """What the table promises, from any first estimate."""

    soc_error_bound: NonNegative
    settling_time_s: NonNegative
    cell_error_bound: NonNegative = Field(
        description="The chosen cell's true SOC is this close to the extreme one."
    )
    dwell_time_s: NonNegative = Field(description="The least time between two changes of cell.")
    initial_rc_share: Annotated[NonNegative, Field(le=1)] = Field(
        description="The first RC voltages are within this share of the largest possible."
    )


class PackProof(Record):
    """Over a distance `d` the OCV table rises by `slope_v * d - residual_v` or more."""

    slope_v: Float32
    residual_v: Float32


class PackTable(BaseTable):
    """An estimator of a pack's extreme SOCs, with its model, its claim and the evidence for it.

    `obsdesign.design` and `load` make one. A pack with an interval gets a gain table of another
    class, which every function takes too.

    Parameters
    ----------
    format : str
        Always "obsdesign.gains".
    format_version : int
        Always 1.
    family : str
        Always "pack".
    name : str
        The spec's.
    origin : Origin
        How it was made; no part of the proof.
    claim : PackClaim
        What it promises, such as `soc_error_bound` from `settling_time_s` on. Only
        `obsdesign.verify` shows that this is true.
    model : PackModel
        The nominal cell, its conditions, and every cell's values.
    observer : PackTables
        What runs: the gain, the thresholds and the curves in float32.
    proof : PackProof
        The evidence that `obsdesign.verify` checks.

    Raises
    ------
    InputError
        If the parts do not fit together.

    Examples
    --------
    With `table` from `help(obsdesign.pack)`:

    >>> table.family, table.model.cells.count
    ('pack', 3)
    """

    family: Literal["pack"]
    claim: PackClaim
    model: PackModel
    observer: PackTables
    proof: PackProof

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        cells, resistances = self.model.cells, self.observer.lookup.resistances_ohm
        shape = (1 + cells.pairs, cells.count)
        require_shape("observer.lookup.resistances_ohm", resistances, shape)
        return self

    def __repr__(self) -> str:
        return (
            f"<PackTable {self.name!r}: {self.model.cells.count} cells, "
            f"claimed bound {self.claim.soc_error_bound}>"
        )

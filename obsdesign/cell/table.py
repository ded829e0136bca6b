"""The sections of a single-cell table: what runs, what is claimed, and why it holds."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from obsdesign.core.records import (
    Count,
    ExtendedRecord,
    Float32,
    NonNegative,
    Number,
    Positive,
    Record,
    Span,
)
from obsdesign.model.cell import MAX_BLOCK_SAMPLES, Model
from obsdesign.model.lookup import Lookup, Row, require_shape
from obsdesign.proof.table import BaseTable

MAX_REGIONS = 64
MAX_STAGES = 32
BRIDGING_STAGE, OWN_STAGE = 0, 1  # of a table with a dwell timer
Matrix = tuple[Row, ...]


class SwitchRegion(Record):
    """A stretch of estimated SOC with its own gains."""

    enter: Span = Field(description="Chosen when the estimate lies here and no region is held.")
    leave: Span = Field(description="Held for as long as the estimate stays here.")
    dwell_samples: Count = Field(description="The shortest stay; see `observer.dwell_timer`.")


class ErrorBound(Record):
    """How the running bound on the SOC error moves during one stage."""

    limit: Float32 = Field(description="The largest error for which the stage is proved.")
    rate: Float32 = Field(
        description="A correction removes this share of the excess over `target`."
    )
    target: Float32
    pause_growth: Float32 | None = Field(
        description="Added by a sample without correction; null if pauses are not covered."
    )


class Stage(Record):
    """One set of gains, used for a number of corrections before the next takes over."""

    samples: Count | None = Field(
        description="Corrections until the next stage; null in the last, or with interval or timer."
    )
    envelope: ErrorBound
    least_trust: Float32 = Field(
        description="Under load the gains shrink to no less than this share."
    )
    counting_regions: tuple[Count, ...] = Field(description="Regions that only count charge.")
    gains: tuple[tuple[Matrix, ...], ...] = Field(description="[band][region][state][output]")
    innovation_limits: Matrix = Field(description="[region][output]; empty with an interval.")


class Duty(Record):
    """Of any `period_samples` consecutive samples, `correcting_samples` or more are corrected."""

    period_samples: Count
    correcting_samples: Count

    @property
    def pause_samples(self) -> int:
        return self.period_samples - self.correcting_samples


class LightLoad(Record):
    """At least once in every `every_s`, a block's currents are all within `current_a`."""

    current_a: Annotated[Float32, Field(gt=0)]
    every_s: Annotated[Positive, Field(le=1e6)]


class FullCharge(Record):
    """The interval's lower end reaches `soc` at least this often, in time and in cycles."""

    soc: Annotated[Float32, Field(gt=0, lt=1)]
    every_s: Annotated[Positive, Field(le=1e8)]
    every_cycles: Annotated[Positive, Field(le=1e4)]


AgeingShare = Annotated[NonNegative, Field(le=1)]


class Ageing(Record):
    """The most that the capacity changes, either way, as shares of the model's. They add up."""

    per_cycle: AgeingShare
    per_year: AgeingShare
    per_unknown_rest: AgeingShare = Field(description="In a time off of unknown length.")


class LoadedStart(Record):
    """After a start under load, the slowest lag is taken to have been building up already."""

    above_a: Annotated[Float32, Field(ge=0)] = Field(description="The first |current| is above it.")
    unseen_share: Annotated[Float32, Field(ge=0, le=0.99)] = Field(
        description="Of that lag, in the first block. It decays as the lag does."
    )
    variance: Annotated[Float32, Field(ge=0, le=1)] = Field(
        description="The variance stays above this times the square of the unseen share."
    )


class Schedule(Record):
    """The variance that chooses the stage and scales its gains. No claim rests on it."""

    variances: Row = Field(description="[stage]: what its gains are for. It starts at the first.")
    shares: tuple[Matrix, ...] = Field(
        description="[stage][band][region]: of the variance, what a whole correction removes."
    )
    growths: Row = Field(description="[stage]: variance gained per SOC that may be miscounted.")
    loaded_start: LoadedStart | None


class Interval(ExtendedRecord):
    """What cuts the interval that holds the true SOC, and what the claim assumes about use."""

    block_samples: Annotated[Count, Field(ge=1, le=MAX_BLOCK_SAMPLES)]
    error_v: tuple[Matrix, Matrix] = Field(
        description="[below, above][temperature][soc]: how far the voltage may lie from the tables."
    )
    error_v_per_a: tuple[Matrix, Matrix] = Field(description="Likewise, for each ampere of load.")
    sensor_errors: Row = Field(description="[sensor]")
    light_load: LightLoad | None
    full_charge: FullCharge | None
    schedule: Schedule
    ageing: Ageing | None = Field(None, description="With it, the observer learns the capacity.")


class ObserverTables(ExtendedRecord):
    """All that a runtime needs. Every real number is a float32."""

    sample_time_s: Float32
    step_range_s: Span
    current_range_a: Span = Field(description="Measured currents that the assumptions allow.")
    current_window_a: Span = Field(description="Measured currents at which to correct.")
    temperature_range_c: Span = Field(description="Measured temperatures that they allow.")
    plausible_ranges: tuple[Span, ...] = Field(description="[output]: other readings are faults.")
    output_errors: Row = Field(description="[output]: weights for the first estimate.")
    half_trust_v: Float32 = Field(description="The predicted voltage drop at which gains halve.")
    corrects_rc: StrictBool = Field(
        description="If false, SOC is the only state with gains, and is clamped."
    )
    initial_envelope: Float32 = Field(description="The running bound at the start.")
    envelope_cap: Float32 = Field(description="The running bound never exceeds this.")
    duty: Duty | None
    lookup: Lookup
    regions: tuple[SwitchRegion, ...] = Field(min_length=1, max_length=MAX_REGIONS)
    stages: tuple[Stage, ...] = Field(min_length=1, max_length=MAX_STAGES)
    interval: Interval | None = None
    dwell_timer: Literal[True] | None = Field(
        None,
        description="A timer enforces `dwell_samples`, in corrections; else the thresholds do.",
    )


class Bound(Record):
    soc_error_bound: NonNegative
    settling_time_s: NonNegative


class Claim(ExtendedRecord):
    """What the table promises. With a null bound it promises convergence without errors."""

    soc_error_bound: NonNegative | None
    settling_time_s: NonNegative | None
    initial_soc_error: Annotated[Positive, Field(le=1)]
    initial_rc_error_v: tuple[NonNegative, ...]
    initial_polarisation_a: tuple[NonNegative, ...] | None = None
    initial_load_a: NonNegative | None = Field(None, description="Of the block before the start.")
    without_full_charge: Bound | None = Field(
        None, description="What holds without `observer.interval.full_charge`."
    )


class SlopeBound(Record):
    """`weights @ (h(z) - h(zhat)) = s (z - zhat) + r`; `low <= s <= high`, `|r| <= residual`."""

    weights: Row
    low: Float32
    high: Float32
    residual: Float32


class ModeProof(Record):
    """The evidence for one gain."""

    slopes: tuple[SlopeBound, ...] = Field(max_length=4)
    multipliers: tuple[Number, ...] = Field(
        description="With RC gains: one per slope bound, then one per state."
    )


class Proof(ExtendedRecord):
    """What the verifier checks; nothing in it is assumed."""

    lyapunov: tuple[tuple[tuple[Number, ...], ...], ...] = Field(
        min_length=1, description="One common matrix P, or one per region."
    )
    jump: Annotated[Number, Field(ge=0, le=1e6)] = Field(description="P_j <= jump^2 P_i.")
    modes: tuple[tuple[tuple[ModeProof, ...], ...], ...] = Field(
        description="[stage][band][region]"
    )
    bridging_lyapunov: tuple[tuple[Number, ...], ...] | None = Field(
        None, description="With a dwell timer: H, of the first stage. H <= P_i <= jump^2 H."
    )


class GainTable(BaseTable):
    """A single cell's observer, with its model, its claim and the evidence for it.

    `design` and `load` make one. docs/table-format.md describes every part.

    Parameters
    ----------
    format : str
        Always "obsdesign.gains".
    format_version : {1, 2}
        2 if it has an interval, a dwell timer, or a model that version 1 cannot hold.
    family : str
        Always "single-cell".
    name : str
        The spec's.
    origin : Origin
        How it was made; no part of the proof.
    claim : Claim
        What it promises, such as `soc_error_bound` from `settling_time_s` on. Only `verify` shows
        that this is true.
    model : Model
        The cell, sensors, limits, errors and tolerances that the claim is about.
    observer : ObserverTables
        What runs: the gains, the regions and the curves in float32.
    proof : Proof
        The evidence that `verify` checks.

    Raises
    ------
    InputError
        If the parts do not fit together.

    Examples
    --------
    With `table` from `help(obsdesign)`:

    >>> table.name, table.family, table.model.cell.capacity_ah
    ('my-cell', 'single-cell', 3.0)
    >>> table.save("gains.json")
    """

    format_version: Literal[1, 2]  # type: ignore[assignment]
    family: Literal["single-cell"]
    claim: Claim
    model: Model
    observer: ObserverTables
    proof: Proof

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        observer, lookup = self.observer, self.observer.lookup
        outputs, pairs = len(self.model.output_names), len(self.model.cell.rc)
        regions, states = len(observer.regions), self.corrected_states
        require_shape("claim.initial_rc_error_v", self.claim.initial_rc_error_v, (pairs,))
        require_shape("observer.lookup.outputs", lookup.outputs, (outputs,))
        require_shape("observer.lookup.rc_tau_s", lookup.rc_tau_s, (pairs,))
        require_shape("observer.plausible_ranges", observer.plausible_ranges, (outputs,))
        require_shape("observer.output_errors", observer.output_errors, (outputs,))
        self._check_version_2()
        self._check_timer()
        for index, stage in enumerate(observer.stages):
            name = f"observer.stages[{index}]"
            require_shape(f"{name}.gains", stage.gains, (lookup.bands, regions, states, outputs))
            limits = (0,) if observer.interval else (regions, outputs)
            require_shape(f"{name}.innovation_limits", stage.innovation_limits, limits)
            is_ladder = observer.interval is None and not observer.dwell_timer
            endless = not is_ladder or index == len(observer.stages) - 1
            if (stage.samples is None) != endless or stage.samples == 0:
                raise ValueError(f"`{name}.samples` must be null in the last stage, else positive")
            if any(region >= regions for region in stage.counting_regions):
                raise ValueError(f"`{name}.counting_regions` names a region that does not exist")
        matrices = 1 if len(self.proof.lyapunov) == 1 else regions
        require_shape("proof.lyapunov", self.proof.lyapunov, (matrices, states, states))
        require_shape(
            "proof.modes", self.proof.modes, (len(observer.stages), lookup.bands, regions)
        )
        for mode in (mode for stage in self.proof.modes for band in stage for mode in band):
            weights = tuple(slope.weights for slope in mode.slopes)
            require_shape("proof.modes.slopes.weights", weights, (len(weights), outputs))
            multipliers = len(weights) + states if observer.corrects_rc else 0
            require_shape("proof.modes.multipliers", mode.multipliers, (multipliers,))
        if (
            observer.duty
            and not 0 < observer.duty.correcting_samples <= observer.duty.period_samples
        ):
            raise ValueError("`observer.duty.correcting_samples` must be from 1 to the period")
        if (self.claim.soc_error_bound is None) != (self.claim.settling_time_s is None):
            raise ValueError(
                "`claim`: give both `soc_error_bound` and `settling_time_s`, or neither"
            )
        return self

    def _check_timer(self) -> None:
        observer, bridging = self.observer, self.proof.bridging_lyapunov
        if bridging is None:
            return
        require_shape("proof.bridging_lyapunov", bridging, (self.corrected_states,) * 2)
        has_parts = len(observer.stages) == 2 and len(self.proof.lyapunov) > 1
        if not has_parts or not observer.corrects_rc or observer.interval:
            raise ValueError(
                "`observer.dwell_timer` needs two stages, `corrects_rc`, one Lyapunov matrix for "
                "each of several regions, and no interval"
            )

    def _check_version_2(self) -> None:
        cell, claim, observer = self.model.cell, self.claim, self.observer
        lookup, interval = observer.lookup, observer.interval
        version = 2 if interval or observer.dwell_timer or self.model.version_2_keys else 1
        if self.format_version != version:
            raise ValueError(f"`format_version` must be {version} for what this table holds")
        terms = (len(cell.polarisation or ()),)
        require_shape("observer.lookup.polarisation", lookup.polarisation or (), terms)
        require_shape("claim.initial_polarisation_a", claim.initial_polarisation_a or (), terms)
        pairs: dict[str, tuple[object, object]] = {
            "observer.lookup.hysteresis": (lookup.hysteresis, cell.hysteresis),
            "proof.bridging_lyapunov": (self.proof.bridging_lyapunov, observer.dwell_timer),
            "claim.initial_load_a": (claim.initial_load_a, interval and self.model.errors.block),
            "claim.without_full_charge": (
                claim.without_full_charge,
                interval and interval.full_charge,
            ),
        }
        for name, (given, cause) in pairs.items():
            if (given is None) != (cause is None):
                raise ValueError(f"`{name}` must be {'left out' if cause is None else 'given'}")
        if interval is None:
            return
        grid = (2, len(lookup.temperature_c), len(lookup.soc))
        modes = (len(observer.stages), lookup.bands, len(observer.regions))
        sensors = (len(self.model.sensors),)
        require_shape("observer.interval.error_v", interval.error_v, grid)
        require_shape("observer.interval.error_v_per_a", interval.error_v_per_a, grid)
        require_shape("observer.interval.sensor_errors", interval.sensor_errors, sensors)
        require_shape("observer.interval.schedule.shares", interval.schedule.shares, modes)
        for name in ("variances", "growths"):
            row = getattr(interval.schedule, name)
            require_shape(f"observer.interval.schedule.{name}", row, modes[:1])

    @property
    def corrected_states(self) -> int:
        """How many states have gains: SOC, and the RC voltages if they are corrected."""
        return 1 + len(self.model.cell.rc) if self.observer.corrects_rc else 1

    @property
    def timer_corrections(self) -> int:
        """For how many corrections the timer holds a region; 0 without one."""
        if not self.observer.dwell_timer:
            return 0
        return max(region.dwell_samples for region in self.observer.regions)

    @property
    def covers_any_start(self) -> bool:
        """Whether the claim allows every first estimate."""
        return self.claim.initial_soc_error >= self.model.largest_soc_error

    def __repr__(self) -> str:
        observer = self.observer
        return (
            f"<GainTable {self.name!r}: {len(observer.regions)} regions, "
            f"{len(observer.stages)} stages, claimed bound {self.claim.soc_error_bound}>"
        )


def with_interval(table: GainTable, **changes: object) -> GainTable:
    """An unchecked copy with other entries in its interval, to ask what they would prove."""
    assert table.observer.interval is not None
    interval = table.observer.interval.model_copy(update=changes)
    observer = table.observer.model_copy(update={"interval": interval})
    return table.model_copy(update={"observer": observer})

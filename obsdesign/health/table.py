"""The health family's `gains.json`; docs/health-proof.md gives the step that uses it."""

from itertools import product
from typing import Literal, Self

from pydantic import Field, model_validator

from obsdesign.core.records import Count, ExtendedRecord, Float32, NonNegative, Record, Span
from obsdesign.health.spec import HealthModel
from obsdesign.model.lookup import Lookup, Row, require_shape
from obsdesign.proof.table import BaseTable

FACTORS = ("r0", "rc", "speed")
MOST_SPEEDS = 4
Triple = tuple[Float32, Float32, Float32]


class HealthClaim(Record):
    """What the table promises; `obsdesign verify` words it."""

    resistance_error_bound: NonNegative | None = Field(
        description="A fraction of the new resistance; null if no excitation suffices."
    )
    voltage_error_bound_v: NonNegative | None = Field(description="Null in a proof by steps.")
    voltage_rms_bound_v: NonNegative | None = Field(description="Likewise.")
    warm_up_s: NonNegative | None = Field(description="Likewise.")


class DisturbanceBounds(Record):
    """Bounds on what the regression leaves out, from which the runtime sums its disturbance."""

    voltage_v: Float32
    drift_v: Float32
    r0_ohm: tuple[Row, ...] = Field(description="[band][segment]")
    ocv_v_per_as: Row = Field(description="[segment]")
    ocv_v_per_s: Float32
    rc_ohm: tuple[Row, ...] = Field(description="[pair][band]")
    rc_v: Row = Field(description="[pair]")
    rc_bend: Row = Field(description="[pair]")
    rc_peak_v: Row = Field(description="[pair]")
    rc_spread: Float32
    filter_gain: Float32
    start_weight: Float32
    ratio: Float32


class Adaptation(Record):
    """The adaptive observer's gains. Its three factors scale R0, the pairs, and their speed."""

    factor_ranges: tuple[Span, Span, Span]
    new_factors: Triple
    ratio_weights: Triple
    prior_v2: Triple
    range_weights: Triple
    rate_factors: Span
    forgetting: Float32
    filter_share: Float32
    dead_zone_v: Float32
    gate_v: Float32
    rc_weights: Row = Field(
        description="[pair]; below 1, its error bound passes through the filter."
    )
    ocv_slopes_v: Row = Field(description="[segment], per unit of SOC.")
    pulse_shares: tuple[Span, ...] = Field(description="[pair]")


class Kalman(Record):
    """The SOC filter's tuning. No proof rests on it."""

    initial_soc_variance: Float32
    soc_variance_per_s: Float32
    noise_v2: Float32
    offset_v2: Float32
    offset_time_s: Float32


class StepEnds(Record):
    """The least, or the greatest, that each quantity can be. A slice is a part of the SOC range."""

    ohm: tuple[tuple[Row, ...], ...] = Field(description="[R0, then each lag][temperature][slice]")
    drive: tuple[Row, ...] = Field(description="[lag][temperature], per ampere.")
    rate_per_s: tuple[Row, ...] = Field(description="[speed][lag]")
    rc_share: Row = Field(min_length=1, max_length=MOST_SPEEDS, description="[speed]")
    r0_share: Float32
    ratio: Float32
    factor: Float32
    soc_per_as: Float32
    lag_a: Float32
    rest_v: Row = Field(description="[slice]")


class StepErrorBounds(Record):
    """Upper bounds on what the proof by steps leaves out. Each row is by slice."""

    current_a: Float32
    current_share: Float32
    below_ohm: Row
    above_ohm: Row
    load_kept: Float32
    v_per_soc: Row
    ohm_per_soc: Row
    ohm: Row
    heating_v: Float32
    spare_v: Float32
    window_ohm: Row
    least_a2: Float32
    ageing_per_s: Float32
    rounding_share: Float32
    ratio_rounding: Float32
    lag_rounding_a: Float32


class Steps(Record):
    """All that the proof by steps rests on; docs/health-steps.md explains it."""

    has_windows: bool
    window_steps: Count
    block_samples: Count
    filter_kept: Float32
    slice_soc: Row
    slice_temperature_c: Row
    saturation_per_a: Row = Field(description="[lag]")
    low: StepEnds
    high: StepEnds
    error: StepErrorBounds


class HealthTables(ExtendedRecord):
    """All that a runtime needs."""

    sample_time_s: Float32
    step_range_s: Span
    current_range_a: Span
    temperature_range_c: Span
    voltage_range_v: Span
    soc_range: Span
    reads_temperature: bool
    operating_temperature_c: Float32
    innovation_limit_v: Float32
    required_excitation: Float32 | None
    end_of_life: Float32
    resistance_tolerance: Float32 | None = Field(description="What the SOC certificate assumed.")
    lookup: Lookup
    adaptation: Adaptation
    kalman: Kalman
    doubts: DisturbanceBounds
    steps: Steps | None = None


class HealthTable(BaseTable):
    """A resistance and state-of-health estimator, with its model and its claim.

    `obsdesign.design` and `load` make one.

    Parameters
    ----------
    format : str
        Always "obsdesign.gains".
    format_version : {1, 2}
        2 for a proof by steps.
    family : str
        Always "health".
    name : str
        The spec's.
    origin : Origin
        How it was made; no part of the proof.
    claim : HealthClaim
        What it promises, such as `resistance_error_bound`. Only `obsdesign.verify` shows that this
        is true.
    model : HealthModel
        The new cell, its conditions, and how it may age.
    observer : HealthTables
        What runs: the gains, the thresholds and the curves in float32.

    Raises
    ------
    InputError
        If the parts do not fit together.

    Examples
    --------
    With `table` from `help(obsdesign.health)`:

    >>> table.family, table.model.health.end_of_life
    ('health', 1.6)
    """

    format_version: Literal[1, 2]  # type: ignore[assignment]
    family: Literal["health"]
    claim: HealthClaim
    model: HealthModel
    observer: HealthTables

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        observer, pairs = self.observer, len(self.model.lags)
        bands, segments = observer.lookup.bands, len(observer.lookup.soc) - 1
        shapes: dict[str, dict[str, tuple[int, ...]]] = {
            "lookup": {"outputs": (1,), "rc_tau_s": (pairs,)},
            "adaptation": {
                "ocv_slopes_v": (segments,),
                "pulse_shares": (pairs,),
                "rc_weights": (pairs,),
            },
            "doubts": {
                "r0_ohm": (bands, segments),
                "ocv_v_per_as": (segments,),
                "rc_ohm": (pairs, bands),
                **dict.fromkeys(["rc_v", "rc_bend", "rc_peak_v"], (pairs,)),
            },
        }
        for section, fields in shapes.items():
            for name, shape in fields.items():
                value = getattr(getattr(observer, section), name)
                require_shape(f"observer.{section}.{name}", value, shape)
        if (self.claim.resistance_error_bound is None) != (observer.required_excitation is None):
            raise ValueError(
                "give both `claim.resistance_error_bound` and `observer.required_excitation`, or "
                "neither"
            )
        self._check_version()
        return self

    def _check_version(self) -> None:
        by_steps, steps, claim = self.model.by_steps, self.observer.steps, self.claim
        if self.format_version != 1 + by_steps or (steps is not None) != by_steps:
            raise ValueError(
                "a proof by steps, and no other, has `format_version` 2 and `observer.steps`"
            )
        of_voltage = (claim.voltage_error_bound_v, claim.voltage_rms_bound_v, claim.warm_up_s)
        if any((figure is None) != by_steps for figure in of_voltage):
            raise ValueError(
                "the claim's voltage bounds and warm-up are null in a proof by steps, and only then"
            )
        if steps is None:
            return
        lags, speeds = len(self.model.lags), len(steps.low.rc_share)
        temperatures, slices = len(steps.slice_temperature_c), len(steps.slice_soc) - 1
        shapes = {
            "ohm": (1 + lags, temperatures, slices),
            "drive": (lags, temperatures),
            "rate_per_s": (speeds, lags),
            "rc_share": (speeds,),
            "rest_v": (slices,),
        }
        for side, (name, shape) in product(("low", "high"), shapes.items()):
            value = getattr(getattr(steps, side), name)
            require_shape(f"observer.steps.{side}.{name}", value, shape)
        for name, value in steps.error:
            if isinstance(value, tuple):
                require_shape(f"observer.steps.error.{name}", value, (slices,))
        require_shape("observer.steps.saturation_per_a", steps.saturation_per_a, (lags,))

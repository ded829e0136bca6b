"""The health family's `gains.json`; docs/health.md gives the step that uses it."""

from typing import Literal, Self

from pydantic import Field, model_validator

from obsdesign.core.records import Float32, NonNegative, Record, Span
from obsdesign.health.spec import HealthModel
from obsdesign.model.lookup import Lookup, Row, require_shape
from obsdesign.proof.table import BaseTable

FACTORS = ("r0", "rc", "speed")
Triple = tuple[Float32, Float32, Float32]


class HealthClaim(Record):
    """What the table promises; `obsdesign verify` words it."""

    resistance_error_bound: NonNegative | None = Field(
        description="A fraction of the new resistance; null if no excitation suffices."
    )
    voltage_error_bound_v: NonNegative
    voltage_rms_bound_v: NonNegative
    warm_up_s: NonNegative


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


class HealthTables(Record):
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


class HealthTable(BaseTable):
    """A resistance and state-of-health estimator, with its model and its claim."""

    family: Literal["health"]
    claim: HealthClaim
    model: HealthModel
    observer: HealthTables

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        observer, pairs = self.observer, len(self.model.cell.rc)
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
        return self

"""Recompute a health table's claim from its model, with no solver."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from obsdesign.core.rounding import to_float32
from obsdesign.health import sentences
from obsdesign.health.disturbances import (
    TAU_ROUNDING,
    LeastDisturbances,
    pulse_shares,
    ratio_weights,
)
from obsdesign.health.step_bounds import StepBounds
from obsdesign.health.table import DisturbanceBounds, HealthTable, Steps
from obsdesign.health.voltage import VoltageBounds
from obsdesign.proof.ledger import Ledger
from obsdesign.proof.verdict import BaseVerdict, run_checks

# Within these, no sum or quotient of the step leaves float32's range.
_LEAST_PRIOR_V2, _MOST_RANGE_WEIGHT, _MOST_DISTURBANCE_V = 1e-30, 1e6, 1e9
_MOST_STEP_CONSTANT = 1e9
_LEAST_FORGETTING = 2.0**-17  # the filters' sums are plain float32, and would stall


@dataclass(frozen=True)
class HealthVerdict(BaseVerdict[HealthTable]):
    """No bound on the SOC is claimed, so `soc_error_bound` is None.

    `resistance_error_bound` is a fraction of the new resistance. It holds at every sample whose
    measured excitation reaches `required_excitation`.
    """

    resistance_error_bound: float | None = None
    required_excitation: float | None = None
    state_of_health_error_bound: float | None = None
    voltage_error_bound_v: float | None = None
    voltage_rms_bound_v: float | None = None
    warm_up_s: float | None = None

    def lines(self) -> list[str]:
        table = self.table
        remarks = sentences.doubt_assumed_soc(table.model)
        return [sentences.define_health(table), sentences.state_tolerance(table), *remarks]

    def figures(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in HealthVerdict.__annotations__}


def verify(table: HealthTable) -> HealthVerdict:
    proved, checks = run_checks(table, _prove)
    if proved is None:
        return HealthVerdict.refuted(table, checks)
    return HealthVerdict(
        table,
        checks,
        verified=True,
        summary=sentences.state_claim(table),
        assumptions=tuple(sentences.list_assumptions(table)),
        required_excitation=table.observer.required_excitation,
        state_of_health_error_bound=sentences.health_error(table),
        **table.claim.model_dump(),
    )


def _prove(table: HealthTable, ledger: Ledger) -> bool | None:
    observer = table.observer
    _check_settings(table, ledger)
    _check_gains(table, ledger)
    _check_projection(table, ledger)
    if not ledger.clean:
        return None
    if observer.steps:
        return _prove_by_steps(table, observer.steps, ledger)
    least = LeastDisturbances(
        table.model, observer.lookup, observer.adaptation, observer.step_range_s
    )
    for name in DisturbanceBounds.model_fields:
        needed, stated = np.array(getattr(least, name)), np.array(getattr(observer.doubts, name))
        if needed.size:
            # Every entry holds if the one that falls shortest does. NaN counts as shortest.
            worst = np.unravel_index(np.argmax(needed - stated), needed.shape)
            where = name + "".join(f"[{index}]" for index in worst)
            need = ("what the model allows", float(needed[worst]))
            ledger.at_most(
                "disturbance", where, need, ("the runtime's figure", float(stated[worst]))
            )
    if not ledger.clean:
        return None
    for name, exact in (("pulse_shares", pulse_shares), ("ratio_weights", ratio_weights)):
        wanted = exact(table.model, observer.adaptation.rate_factors)
        faithful = np.allclose(getattr(observer.adaptation, name), wanted, rtol=1e-6, atol=1e-6)
        ledger.require("settings", name, faithful, "they must be those of health.pulse_s")
    bounds = VoltageBounds(least, observer.doubts)
    _check_voltage(table, bounds, ledger)
    _check_float32(table, bounds, ledger)
    _check_resistance(table, bounds, ledger)
    return True


def _prove_by_steps(table: HealthTable, steps: Steps, ledger: Ledger) -> bool | None:
    """The fit only chooses a point between the proved ends, so nothing rests on its constants."""
    observer = table.observer
    needed = StepBounds(table.model, observer.lookup, observer.voltage_range_v)
    for name, wanted in needed.settings.items():
        ledger.require("settings", name, getattr(steps, name) == wanted, f"it must be {wanted}")
    speeds = len(needed.ends["rc_share"][0])
    ledger.require("settings", "speeds", len(steps.low.rc_share) == speeds, f"give {speeds}")
    rising = np.all(np.diff(steps.slice_temperature_c) > 0)
    ledger.require("settings", "slice_temperature_c", bool(rising), "float32 must tell them apart")
    if not ledger.clean:
        return None
    for name, (low, high) in needed.ends.items():
        _just_beyond(ledger, "enclosure", f"low.{name}", getattr(steps.low, name), low, -1)
        _just_beyond(ledger, "enclosure", f"high.{name}", getattr(steps.high, name), high, 1)
    for name, least in needed.errors.items():
        _just_beyond(ledger, "disturbance", name, getattr(steps.error, name), least, 1)
    largest = max(
        np.abs(value).max(initial=0.0) for part in (steps.high, steps.error) for _, value in part
    )
    largest = max(largest, *map(abs, observer.voltage_range_v))
    ledger.at_most(
        "float32", "steps", ("the largest constant", largest), ("its limit", _MOST_STEP_CONSTANT)
    )
    claimed, required = table.claim.resistance_error_bound, observer.required_excitation
    if claimed is None or required is None:
        return True
    blind = (Fraction(steps.high.ratio) - Fraction(steps.low.ratio)) / 2
    detail = "it must be more than the ranges alone provide"
    if ledger.require(
        "excitation", "required_excitation", Fraction(required) * blind > 1.001, detail
    ):
        radius = 1 / Fraction(required)
        least = ("the least error that exact readings prove", needed.least_radius)
        ledger.at_most("excitation", "required_excitation", least, ("one over it", radius))
        proved = (
            "the error proved at that excitation",
            radius + Fraction(steps.error.ratio_rounding),
        )
        ledger.at_most("claim", "resistance", proved, ("resistance_error_bound", claimed))
    return True


def _just_beyond(ledger: Ledger, kind: str, name: str, stated: Any, needed: Any, side: int) -> None:
    """On the safe side, but only by rounding, as the float32 budget counts on their size."""
    stated, needed = np.ravel(stated), np.ravel(needed)
    beyond = side * (stated - needed)
    holds = np.all((beyond >= 0) & (beyond <= 1e-6 * np.abs(needed) + 1e-30))
    detail = f"it must be the model's, rounded {'up' if side > 0 else 'down'}"
    ledger.require(kind, name, bool(holds), detail)


def _covers(ledger: Ledger, kind: str, name: str, span: Any, needed: Any) -> None:
    low, high = needed
    detail = f"it must cover {float(low):.6g} to {float(high):.6g}"
    ledger.require(kind, name, span[0] <= low and high <= span[1], detail)


def _matches(ledger: Ledger, kind: str, name: str, span: Any, needed: Any) -> None:
    """For a span that the claim speaks of, so that only rounding may widen it."""
    _covers(ledger, kind, name, span, needed)
    near = np.allclose(span, np.array(needed, dtype=float), rtol=1e-6, atol=0)
    ledger.require(kind, name, near, "it must be no wider than the model's")


def _check_settings(table: HealthTable, ledger: Ledger) -> None:
    model, observer, lookup = table.model, table.observer, table.observer.lookup
    step_s, jitter = model.operation.sample_time_s, model.operation.timing_jitter
    for name, wanted in {
        "sample_time_s": to_float32(step_s),
        "soc_range": tuple(map(to_float32, model.cell.soc_range)),
        "reads_temperature": model.reads_temperature,
        "operating_temperature_c": to_float32(model.operating_temperature_c),
        "end_of_life": to_float32(model.health.end_of_life),
        "resistance_tolerance": sentences.tolerance_of(model),
    }.items():
        ledger.require("settings", name, getattr(observer, name) == wanted, f"it must be {wanted}")
    steps_s = (step_s * (1 - jitter), step_s * (1 + jitter))
    _matches(ledger, "settings", "step_range_s", observer.step_range_s, steps_s)
    currents_a = model.measured_current_range_a
    _matches(ledger, "guards", "current_range_a", observer.current_range_a, currents_a)
    if model.reads_temperature:
        readings_c = model.allowed_temperature_readings_c
        _matches(ledger, "guards", "temperature_range_c", observer.temperature_range_c, readings_c)
    taus = zip(lookup.rc_tau_s, model.lags, strict=True)
    faithful = all(abs(tau_s / lag.tau_s - 1) < TAU_ROUNDING for tau_s, lag in taus)
    ledger.require("settings", "lookup.rc_tau_s", faithful, "they must be the model's")
    positive = min(min(row) for row in (*lookup.r0_ohm, *lookup.rc_r_ohm)) >= 0
    ledger.require("settings", "lookup", positive, "no resistance may be negative")
    efficient = 0 < lookup.coulombic_efficiency <= 1
    ledger.require("settings", "lookup", efficient, "the efficiency must lie between 0 and 1")
    gridded = model.uses_temperature or len(lookup.temperature_c) == 1
    ledger.require("settings", "lookup", gridded, "it may vary with temperature only as the model")


def _check_gains(table: HealthTable, ledger: Ledger) -> None:
    adaptation, kalman = table.observer.adaptation, table.observer.kalman
    forgetting, share = adaptation.forgetting, adaptation.filter_share
    detail = "the memory must be at least twice the filter's, which must be a sample or more"
    ledger.require("gains", "forgetting", 0 < 2 * forgetting <= share <= 1, detail)
    ledger.require("gains", "prior_v2", min(adaptation.prior_v2) > 0, "each must be positive")
    ledger.require(
        "gains", "range_weights", min(adaptation.range_weights) >= 0, "none may be negative"
    )
    ledger.require(
        "gains", "rc_weights", min(adaptation.rc_weights, default=1) > 0, "each must be positive"
    )
    ledger.require("gains", "ratio_weights", adaptation.ratio_weights[0] > 0, "R0 must count")
    ledger.require("gains", "kalman", min(dict(kalman).values()) > 0, "each must be positive")


def _check_projection(table: HealthTable, ledger: Ledger) -> None:
    health, adaptation = table.model.health, table.observer.adaptation
    most = health.resistance_range[1]
    needed = [health.resistance_range, health.resistance_range, (-most, most)]
    for index, span in enumerate(adaptation.factor_ranges):
        _matches(ledger, "projection", f"factor_ranges[{index}]", span, needed[index])
        inside = span[0] <= adaptation.new_factors[index] <= span[1]
        ledger.require("projection", f"new_factors[{index}]", inside, "it must be in its range")
    rates = [1 / Fraction(factor) for factor in reversed(health.time_constant_range)]
    _matches(ledger, "projection", "rate_factors", adaptation.rate_factors, rates)


def _check_voltage(table: HealthTable, bounds: VoltageBounds, ledger: Ledger) -> None:
    claim, observer = table.claim, table.observer
    error_v, rms_v = claim.voltage_error_bound_v or 0.0, claim.voltage_rms_bound_v or 0.0
    _covers(ledger, "guards", "voltage_range_v", observer.voltage_range_v, bounds.readings_v)
    error = ("the largest error of the predicted voltage", bounds.error_v)
    ledger.at_most("guards", "innovation", error, ("its limit", observer.innovation_limit_v))
    ledger.at_most("claim", "voltage", error, ("its claimed bound", error_v))
    rms = ("the largest RMS error of the fit", bounds.rms_v)
    ledger.at_most("claim", "voltage RMS", rms, ("its claimed bound", rms_v))
    # One step leads from a fault to a good sample, and one more fills the filters.
    decaying_s = (claim.warm_up_s or 0.0) - 2 * observer.step_range_s[1]
    if ledger.require("claim", "warm-up", decaying_s >= 0, "it must last two steps or more"):
        rc_error = ("the error of the RC voltages after it", bounds.rc_error_v(decaying_s))
        ledger.at_most("claim", "warm-up", rc_error, ("gate_v", observer.adaptation.gate_v))


def _check_float32(table: HealthTable, bounds: VoltageBounds, ledger: Ledger) -> None:
    """Rounding is not budgeted, but a cautious figure must not overflow in firmware."""
    adaptation, stored = table.observer.adaptation, table.observer.doubts
    most_v2 = _MOST_DISTURBANCE_V**2
    summed_v = stored.filter_gain * stored.start_weight**0.5 * bounds.rms_v
    for name, value, least, most in (
        ("forgetting", adaptation.forgetting, _LEAST_FORGETTING, 1),
        ("the least of prior_v2", min(adaptation.prior_v2), _LEAST_PRIOR_V2, most_v2),
        ("the greatest of range_weights", max(adaptation.range_weights), 0, _MOST_RANGE_WEIGHT),
        ("the summed disturbance", summed_v, 0, _MOST_DISTURBANCE_V),
    ):
        detail = f"it must lie between {least:.3g} and {most:.3g}"
        ledger.require("float32", name, least <= value <= most, detail)


def _check_resistance(table: HealthTable, bounds: VoltageBounds, ledger: Ledger) -> None:
    observer, claimed = table.observer, table.claim.resistance_error_bound
    if claimed is None or observer.required_excitation is None:
        return
    # The claim is about samples with enough excitation, so there must be room for some.
    most = ("the most that any allowed current gives", bounds.largest_excitation)
    ledger.at_most("excitation", "required_excitation", ("it", observer.required_excitation), most)
    largest = ("the largest signal", float(bounds.regressors_v[:2].sum()))
    ledger.at_most("excitation", "dead_zone_v", ("it", observer.adaptation.dead_zone_v), largest)
    required = Fraction(observer.required_excitation)
    # With no information the excitation is at most 1 over this, so data must supply the rest.
    blind = sum(
        abs(Fraction(weight)) * (Fraction(high) - Fraction(low)) / 2
        for weight, (low, high) in zip(
            observer.adaptation.ratio_weights, observer.adaptation.factor_ranges, strict=True
        )
    )
    detail = "it must be more than the ranges alone provide"
    if ledger.require("excitation", "required_excitation", required * blind > 1, detail):
        proved = (
            "the error proved at that excitation",
            1 / required + Fraction(observer.doubts.ratio),
        )
        ledger.at_most("claim", "resistance", proved, ("resistance_error_bound", claimed))

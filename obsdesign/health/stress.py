"""Play a health table against aged cells whose errors sit at their limits."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.core.display import Displayed
from obsdesign.core.errors import NoCertificateError
from obsdesign.core.family import Progress
from obsdesign.core.formats import points
from obsdesign.health.arrays import HealthArrays, to_arrays
from obsdesign.health.kernel import KERNEL
from obsdesign.health.sentences import millivolts
from obsdesign.health.simulation import (
    Plant,
    drive,
    random_current_a,
    samples_to_learn,
    usual_pulse_s,
)
from obsdesign.health.state import HealthFlag
from obsdesign.health.table import HealthTable
from obsdesign.model.curves import Curve, as_curve
from obsdesign.runtime.estimator import Columns, Estimator

_DEFAULT_SAMPLES, _MOST_SAMPLES_IN_A_RUN = 600_000, 400_000
_INSIDE = 1 - 1e-9  # so that rounding takes no error past its limit


@dataclass(frozen=True)
class Run:
    """The largest figures of one run. `share` is of the running bounds, which must hold always."""

    r0_factor: float
    rc_factor: float
    tau_factor: float
    identifiable_rows: int
    resistance_error: float
    voltage_error_v: float
    voltage_rms_v: float
    share: float
    contradicted: bool


@dataclass(frozen=True)
class HealthStress(Displayed):
    """Evidence, not proof: every run beside the table's claim."""

    table: HealthTable = field(repr=False)
    runs: tuple[Run, ...] = field(repr=False)

    def worst(self, name: str) -> float:
        return float(max(getattr(run, name) for run in self.runs))

    @property
    def broken(self) -> bool:
        claim = self.table.claim
        limits = {
            "resistance_error": claim.resistance_error_bound or 0.0,
            "voltage_error_v": claim.voltage_error_bound_v or np.inf,
            "voltage_rms_v": claim.voltage_rms_bound_v or np.inf,
            "share": 1.0,
            "contradicted": 0.0,
        }
        return any(not self.worst(name) <= limit for name, limit in limits.items())

    def lines(self) -> list[str]:
        claim, identified = self.table.claim, sum(run.identifiable_rows > 0 for run in self.runs)
        lines = [f"{len(self.runs)} runs, of which {identified} made the parameters identifiable."]
        if identified and claim.resistance_error_bound is not None:
            lines.append(
                "Worst resistance error while identifiable: "
                f"{100 * self.worst('resistance_error'):.3g} "
                f"points; the bound is {points(claim.resistance_error_bound)}."
            )
        if claim.voltage_error_bound_v is not None and claim.voltage_rms_bound_v is not None:
            lines.append(
                f"Worst voltage error: {1000 * self.worst('voltage_error_v'):.4g} mV, and "
                f"{1000 * self.worst('voltage_rms_v'):.3g} mV RMS; the bounds are "
                f"{millivolts(claim.voltage_error_bound_v)} and "
                f"{millivolts(claim.voltage_rms_bound_v)}."
            )
        return [
            *lines,
            f"No error passed {100 * self.worst('share'):.3g} % of its running bound.",
            *["A guard tripped under the assumptions."] * bool(self.worst("contradicted")),
        ]

    def to_dict(self) -> dict[str, Any]:
        worst = max(self.runs, key=lambda run: (run.resistance_error, run.share))
        return {
            "broken": self.broken,
            "runs": len(self.runs),
            **{
                f"worst_{n}": self.worst(n)
                for n in ("resistance_error", "voltage_error_v", "voltage_rms_v", "share")
            },
            **self.table.claim.model_dump(),
            "worst_case": asdict(worst),
        }


def stress(table: HealthTable, runs: int | None, seed: int, progress: Progress) -> HealthStress:
    arrays, rng = to_arrays(table), np.random.default_rng(seed)
    count = int(np.clip(samples_to_learn(table), 100, _MOST_SAMPLES_IN_A_RUN))
    runs = runs or int(np.clip(_DEFAULT_SAMPLES // count, 4, 400))
    results = []
    for number in range(runs):
        progress(f"Run {number + 1} of {runs}")
        try:
            results.append(_attack(table, arrays, rng, count))
        except (ArithmeticError, ValueError):
            raise NoCertificateError("The gain table's gains cannot be run; verify it.") from None
    return HealthStress(table, tuple(results))


def _corner(rng: np.random.Generator, low: float, high: float) -> float:
    return float(rng.choice([low, high, rng.uniform(low, high)]))


def _pattern(rng: np.random.Generator, current_a: Array, usual: float, lean: float) -> Array:
    """Signs for an error: mostly `lean` times the current's side, which passes for resistance."""
    kind = rng.integers(10)
    if kind == 0:
        return np.full(len(current_a), lean)
    if kind == 1:
        return np.asarray(lean * np.sign(current_a - np.roll(current_a, max(1, round(usual / 3)))))
    side = np.sign(current_a - (current_a.min() + current_a.max()) / 2)
    return np.asarray(side * (-lean if kind == 2 else lean))


def _attack(table: HealthTable, arrays: HealthArrays, rng: np.random.Generator, count: int) -> Run:
    model, health = table.model, table.model.health
    operation, errors, fade = model.operation, model.errors, model.capacity_tolerance
    (low, high), (low_c, high_c) = model.cell.soc_range, model.known_temperature_c
    plant = Plant(
        model,
        soc=low + (high - low) * rng.uniform(0.15, 0.85),
        r0=_corner(rng, *health.resistance_range),
        rc=_corner(rng, *health.resistance_range),
        tau=_corner(rng, *health.time_constant_range),
        capacity=_corner(rng, 1 - fade, 1 + fade),
        rc_share=_corner(rng, -1, 1),
        ageing_per_s=rng.choice([-1, 1]) * health.ageing_per_day / 86400 if model.by_steps else 0.0,
    )
    share = _INSIDE * min(1.0, rng.uniform(0.1, 1.1))
    if operation.max_load_a and rng.random() < 0.7:  # heavier loads mostly prove nothing
        share *= model.max_load_a / model.peak_current_a / 2
    true_a = random_current_a(plant, rng, count, share, two_level=rng.random() < 0.7)
    usual = usual_pulse_s(model) / operation.sample_time_s

    # With one lean, the errors all push the estimate away from the nearer end of its range.
    lean = _INSIDE * np.sign(plant.r0 - np.mean(health.resistance_range) or 1.0)

    def pattern() -> Array:
        return _pattern(rng, true_a, usual, lean)

    steps_s = operation.sample_time_s * (1 + operation.timing_jitter * pattern())
    middle_c, swing_c = _corner(rng, low_c, high_c), errors.temperature_c
    if model.by_steps or model.cell.ocv.temperature_c is not None:
        swing_c = min(swing_c, health.max_heating_c_per_s * steps_s.min() / 2)
    celsius = np.clip(middle_c + swing_c * pattern(), low_c, high_c)
    soc, voltage_v = drive(plant, steps_s, true_a, celsius)
    reading_a = (
        true_a + (errors.current_a + (errors.current_share or 0) * np.abs(true_a)) * pattern()
    )
    signs = pattern()
    error_v = errors.voltage_v * signs
    if errors.block:
        error_v = _block_error_v(plant, (soc, celsius, steps_s), true_a, reading_a, lean)
    samples = np.column_stack(
        [
            np.roll(steps_s, 1),
            reading_a,
            voltage_v + error_v + model.tolerances.hysteresis_v * signs,
            # This error multiplies the current, so a steady one does most harm.
            celsius + errors.temperature_c * (pattern() if rng.random() < 0.3 else -lean),
        ]
    )
    if rng.random() < 0.25:
        samples[rng.integers(count, size=4), rng.integers(4, size=4)] = np.nan
    first_soc = plant.soc if health.assumed_soc_error else rng.random()
    estimator = Estimator(KERNEL, arrays)
    out = estimator.run(
        estimator.start(first_soc), samples[:, 0], samples[:, 1], samples[:, 2:3], samples[:, 3]
    )
    # The run counts for as long as it keeps to the assumptions.
    strayed = (
        (soc < low) | (soc > high) | (np.abs(out["soc"] - soc) > (health.assumed_soc_error or 1))
    )
    kept = max(1, int(np.argmax(strayed))) if strayed.any() else count
    ratio = plant.resistance_ratio(steps_s)[:kept]
    return _measure(plant, ratio, {name: values[:kept] for name, values in out.items()})


def _block_error_v(
    plant: Plant, course: tuple[Array, Array, Array], true_a: Array, reading_a: Array, lean: float
) -> Array:
    """An offset, and a false resistance, each as large as the premises allow all along the run."""
    model, (soc, celsius, steps_s) = plant.model, course
    block, r0 = model.errors.block, plant.factors(steps_s)[0]
    assert block is not None

    def least(*curves: float | Curve) -> float:
        return min(float(as_curve(curve)(soc, celsius).min()) for curve in curves)

    false_ohm = model.health.resistance_range[1] * least(block.below_v_per_a, block.above_v_per_a)
    false_ohm = min(false_ohm, model.errors.voltage_v / 4 / model.peak_current_a)
    misread_v = np.zeros(len(soc))
    if block.steps:
        false_ohm = min(false_ohm, float(r0.min()) * least(block.steps.error_ohm))
        # A window's error is taken from the model at the current's reading.
        misread_v = r0 * as_curve(model.cell.r0_ohm)(soc, celsius) * (true_a - reading_a)
    error_v = misread_v + lean * false_ohm * reading_a
    room_v = min(least(block.below_v, block.above_v), model.errors.voltage_v / 2)
    taken_v = float(np.abs(error_v - lean * false_ohm * true_a).max())
    return np.asarray(error_v + np.sign(plant.rc_share) * max(0.0, room_v - taken_v))


def _measure(plant: Plant, ratio: Array, out: Columns) -> Run:
    flags = out["flags"]
    error = np.abs(out["resistance_ratio"] - ratio)
    identifiable = flags & HealthFlag.NOT_IDENTIFIABLE == 0
    with np.errstate(all="ignore"):
        shares = [
            error / out["resistance_ratio_bound"],
            out["voltage_rms_v"] / out["voltage_rms_bound_v"],
        ]
    # Until the data say anything, the bound is the range itself, which a corner attains.
    informed = out["excitation"] * out["resistance_ratio_bound"] >= 1
    if plant.model.by_steps:
        middle = (out["resistance_ratio_low"] + out["resistance_ratio_high"]) / 2
        shares[1] = np.abs(ratio - middle) * out["excitation"]
        informed = identifiable
    counts = np.array([informed, informed | (not plant.model.by_steps)])
    counted = np.where(counts | (np.array(shares) > 1), shares, 0)
    return Run(
        plant.r0,
        plant.rc,
        plant.tau,
        int(identifiable.sum()),
        float(error[identifiable].max(initial=0.0)),
        float(np.abs(out["voltage_error_v"]).max()),
        float(out["voltage_rms_v"].max()),
        float(np.nan_to_num(counted, nan=1e9, posinf=1e9).max()),
        bool((flags & (HealthFlag.CONTRADICTION | HealthFlag.OUT_OF_LIMITS)).any()),
    )

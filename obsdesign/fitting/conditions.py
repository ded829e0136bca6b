"""The capacity, and the SOC and temperature of every sample, from what is logged or stated."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.fitting import charge
from obsdesign.fitting.notes import Notes
from obsdesign.fitting.request import Request, assign
from obsdesign.fitting.samples import LOADED_C_RATE, Samples, sample_log
from obsdesign.fitting.screening import widest_gap
from obsdesign.fitting.sources import Source, Sources

MAX_SAMPLES = 2_000_000
_FEWEST_SAMPLES = 200
_LOWEST_SOC, _SOC_MARGIN = 0.1, 0.03
_SPREAD_C = 8.0  # less is self-heating, which cannot be told from a change with SOC
_KNOT_SPACING_C, _MOST_KNOTS = 12.0, 7
_LONGEST_STEP_S = 10.0
_WIDEST_GAP = 0.25  # of SOC; pulse tests step by up to 0.2
_NOTABLE_MISCOUNT = 0.01


@dataclass(frozen=True)
class Conditions:
    samples: Samples
    capacity_ah: float
    capacity_origin: str
    step_s: float
    soc_range: tuple[float, float]
    temperatures_c: Array  # the tables' knots; one if temperature is not fitted
    has_temperature: bool


def settle_conditions(sources: Sources, request: Request, notes: Notes) -> Conditions:
    logs = sources.dynamic
    for source in logs:
        if source.log.reference_soc is not None:
            advice = "blank faulty readings, or state its unit with --unit reference_soc=%"
            _require_fraction(source, source.log.reference_soc, advice)
    capacity_ah, origin = _capacity(sources, request, notes)
    step_s = request.sample_time_s or _usual_step_s(logs)
    rows = sum(min(len(s.log.time_s), np.ptp(s.log.time_s) / step_s + 1) for s in logs)
    if rows > MAX_SAMPLES:
        raise InputError(
            f"The logs hold {rows:,.0f} samples of {step_s:g} s, over the limit of "
            f"{MAX_SAMPLES:,}; give fewer logs, or a longer --sample-time-s."
        )
    paths = [source.path for source in logs]
    starts = assign(request.initial_soc, paths, "--initial-soc")
    temperatures = _temperatures_c(
        logs, assign(request.temperature_c, paths, "--temperature-c"), notes
    )
    parts = []
    for index, source in enumerate(logs):
        soc = _soc(source, sources, capacity_ah, index in starts, starts.get(index), notes)
        temperature_c = temperatures[index] if temperatures else np.full(len(soc), 25.0)
        parts.append(sample_log(index, source.log, soc, temperature_c, step_s, capacity_ah))
        _require_load(source, parts[-1], capacity_ah)
    samples = Samples.joined(parts)
    soc_range = _soc_range(samples, sources, request)
    inside = (samples.soc >= soc_range[0] - _SOC_MARGIN) & (
        samples.soc <= soc_range[1] + _SOC_MARGIN
    )
    samples.weight_s[~inside] = 0.0
    _require_excitation(samples, paths, capacity_ah)
    low, high = widest_gap(samples.soc[samples.weight_s > 0], soc_range)
    if high - low > _WIDEST_GAP:
        raise InputError(
            f"The logs have no usable sample from SOC {low:.2f} to {high:.2f}, so no error is "
            "known there; add a log, or keep to one side with --soc-range."
        )
    knots_c = _temperature_knots_c(samples)
    if unseen := _unvisited(samples, knots_c, soc_range):
        notes.add(f"No error is known where the logs hold no load: {'; '.join(unseen)}.")
    return Conditions(samples, capacity_ah, origin, step_s, soc_range, knots_c, bool(temperatures))


def _capacity(sources: Sources, request: Request, notes: Notes) -> tuple[float, str]:
    implied = {s.path: q for s in sources.dynamic if (q := charge.reference_capacity_ah(s.log))}
    for path, implied_ah in implied.items():
        if implied_ah < 0:
            raise InputError(
                f"{path}: the reference SOC rises as the cell discharges; check that it is not a "
                "depth of discharge, and check --positive-current."
            )
    if request.capacity_ah is not None:
        capacity_ah, origin = request.capacity_ah, "As stated."
    elif implied:
        capacity_ah = float(f"{np.median(list(implied.values())):.4g}")
        origin = "From the logs' charge against their reference SOC."
    elif sources.slow_test is not None:
        capacity_ah = float(f"{sources.slow_test.capacity_ah:.4g}")
        origin = f"The charge that {sources.slow_test.source} moves."
    else:
        first = sources.dynamic[0]
        raise InputError(
            f"{first.path}: no reference SOC or slow test gives the capacity; state it with "
            "--capacity-ah (capacity_ah in Python). This log spans "
            f"{np.ptp(charge.discharged_ah(first.log)):.3g} Ah."
        )
    for source in sources.dynamic:
        ratio = implied.get(source.path, capacity_ah) / capacity_ah
        found = f"its reference SOC implies {ratio * capacity_ah:.4g} Ah, not {capacity_ah:g} Ah"
        if not 0.67 < ratio < 1.5:
            raise InputError(f"{source.path}: {found}; check --capacity-ah and the log's units.")
        if abs(ratio - 1) > 0.02:
            notes.add(f"Here {found}; cover that with tolerances.capacity.", source.name)
    return capacity_ah, origin


def _usual_step_s(logs: list[Source]) -> float:
    """The slowest log's interval under load: cyclers often log rests more sparsely."""
    steps_s = []
    for source in logs:
        elapsed_s, size_a = np.diff(source.log.time_s), np.nan_to_num(np.abs(source.log.current_a))
        loaded = (elapsed_s > 0) & (size_a[1:] >= 0.02 * size_a.max())
        if not loaded.any():
            raise InputError(f"{source.path}: its time does not advance; give a longer log.")
        steps_s.append(float(np.median(elapsed_s[loaded])))
    return float(f"{np.clip(max(steps_s), 1e-4, _LONGEST_STEP_S):.2g}")


def _temperatures_c(logs: list[Source], stated: dict[int, float], notes: Notes) -> list[Array]:
    """Each log's temperatures, or none if no log has any."""
    found, lacking = [], []
    for index, source in enumerate(logs):
        named_c = source.named_temperature_c
        if np.isfinite(source.log.temperature_c).any():
            found.append(source.log.temperature_c)
            if not -90 <= np.nanmin(found[-1]) <= np.nanmax(found[-1]) <= 190:
                raise InputError(
                    f"{source.path}: its temperature runs from {np.nanmin(found[-1]):g} to "
                    f"{np.nanmax(found[-1]):g} degC; blank the faulty readings, or state the unit "
                    "with --unit temperature=K."
                )
        elif index in stated:
            found.append(np.full(len(source.log.time_s), stated[index]))
        elif named_c is not None:
            notes.add(f"By its name, the test ran at {named_c:g} degC.", source.name)
            found.append(np.full(len(source.log.time_s), named_c))
        else:
            lacking.append(source)
    if found and lacking:
        raise InputError(
            f"{lacking[0].path}: it has no temperature, but other logs do; state it, as in "
            f'--temperature-c "{lacking[0].name}=25" (temperature_c in Python).'
        )
    return found


def _soc(
    source: Source,
    sources: Sources,
    capacity_ah: float,
    is_stated: bool,
    start: float | None,
    notes: Notes,
) -> Array:
    log = source.log
    if log.reference_soc is not None:
        if is_stated:
            notes.add("Its reference SOC is used, not --initial-soc.", source.name)
        return log.reference_soc
    if not is_stated and not charge.rests_full(log, capacity_ah, sources.ocv):
        raise InputError(
            f"{source.path}: it has no reference SOC; state its first SOC, as in "
            f'--initial-soc 0.9 or --initial-soc "{source.name}=0.9" (initial_soc in Python). '
            "The value `full` makes its fullest moment SOC 1."
        )
    if not is_stated:
        notes.add("The cell rests at the top of the OCV, which is taken as SOC 1.", source.name)
    efficiency = charge.closing_efficiency(source.parts)
    if efficiency is not None:
        notes.add(
            "The first script is fitted. The test ends as it began, which shows that "
            f"{100 * efficiency:.1f} % of the counted charge is stored.",
            source.name,
        )
    soc = charge.count_soc(log, capacity_ah, start, efficiency or 1.0)
    _require_fraction(source, soc, "check --capacity-ah and --initial-soc, which may be `full`")
    if (miscount := charge.miscount_ah(log).sum() / capacity_ah) > _NOTABLE_MISCOUNT:
        notes.add(
            f"Gaps in its current may put the counted SOC off by {miscount:.2f}, which the error "
            "bounds do not hold; add the cycler's charge counter.",
            source.name,
        )
    return soc


def _require_fraction(source: Source, soc: Array, advice: str) -> None:
    if np.nanmin(soc) < -0.1 or np.nanmax(soc) > 1.1:
        raise InputError(
            f"{source.path}: its SOC runs from {np.nanmin(soc):.3g} to {np.nanmax(soc):.3g}; "
            f"{advice}."
        )


def _require_load(source: Source, samples: Samples, capacity_ah: float) -> None:
    if not samples.active.any():
        raise InputError(
            f"{source.path}: no row has a current above {LOADED_C_RATE * capacity_ah:.3g} A, "
            "so it shows nothing of the circuit; leave it out, or check the current's unit and "
            "--capacity-ah."
        )
    if not samples.weight_s[samples.active].any():
        raise InputError(
            f"{source.path}: each row under load lacks a reading, or follows a jump in SOC that "
            "the current does not explain; check its time, temperature and SOC, or leave it out."
        )


def _soc_range(samples: Samples, sources: Sources, request: Request) -> tuple[float, float]:
    seen = samples.soc[samples.weight_s > 0]
    known = (sources.ocv.soc if sources.ocv else None) or (0.0, 1.0)
    low = max(0.0, float(np.ceil(100 * max(seen.min(), known[0]) - 1e-6)) / 100)
    high = min(1.0, known[-1], float(np.floor(100 * seen.max() + 0.2)) / 100)
    span = f"SOC {low:g} to {high:g}"
    if request.soc_range is None:
        low = max(low, _LOWEST_SOC) if high > 3 * _LOWEST_SOC else low
        if high - low < 0.02:
            raise InputError(f"The logs cover only {span}; give a log that moves more charge.")
        return low, high
    if request.soc_range[0] < low or request.soc_range[1] > high:
        raise InputError(
            f"--soc-range: the logs and the OCV cover {span}, and no error is known beyond; narrow "
            "it, or add a log."
        )
    return request.soc_range


def _require_excitation(samples: Samples, paths: list[str], capacity_ah: float) -> None:
    usable = samples.weight_s > 0
    if usable.sum() < _FEWEST_SAMPLES:
        raise InputError(
            f"{paths[0]}: the logs hold {usable.sum()} usable samples, and a fit needs "
            f"{_FEWEST_SAMPLES}; give a longer log, or a shorter --sample-time-s."
        )
    jumps = np.abs(np.diff(samples.current_a[usable])) > LOADED_C_RATE * capacity_ah
    if np.sum(jumps & (np.diff(samples.log[usable]) == 0)) < 4:
        raise InputError(
            f"{paths[0]}: the current steps fewer than four times, so resistance cannot be told "
            "from the OCV; add a pulse test or a drive cycle."
        )


def _unvisited(samples: Samples, knots_c: Array, soc_range: tuple[float, float]) -> list[str]:
    loaded, found = (samples.weight_s > 0) & samples.active, []
    for low_c, high_c in pairwise(knots_c):
        between = (samples.temperature_c >= low_c) & (samples.temperature_c <= high_c)
        low, high = widest_gap(samples.soc[loaded & between], soc_range)
        if high - low > _WIDEST_GAP:
            found.append(f"SOC {low:.2f} to {high:.2f} at {low_c:g} to {high_c:g} degC")
    return found


def _temperature_knots_c(samples: Samples) -> Array:
    usable = samples.weight_s > 0
    loaded = usable & samples.active
    usual_c = [
        np.median(samples.temperature_c[loaded & (samples.log == log)])
        for log in np.unique(samples.log[loaded])
    ]
    if np.ptp(usual_c) <= _SPREAD_C:
        return np.array([np.mean(usual_c)])
    seen_c = samples.temperature_c[usable]
    low_c, high_c = np.floor(seen_c.min()) - 1, np.ceil(seen_c.max()) + 1
    count = int(np.clip((high_c - low_c) / _KNOT_SPACING_C + 1.5, 2, _MOST_KNOTS))
    return np.round(np.linspace(low_c, high_c, count)).astype(np.float64)

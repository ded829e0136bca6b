"""The capacity, and the SOC and temperature of every sample, from what is logged or stated."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.fitting import capacities, charge
from obsdesign.fitting.capacities import Capacity
from obsdesign.fitting.notes import Notes
from obsdesign.fitting.request import Request, assign
from obsdesign.fitting.samples import LOADED_C_RATE, Samples, sample_log
from obsdesign.fitting.screening import widest_gap
from obsdesign.fitting.sources import Source, Sources
from obsdesign.runtime.log_charge import discharged_ah, miscount_ah

MAX_SAMPLES = 2_000_000
_FEWEST_SAMPLES = 200
_LOWEST_SOC, _SOC_MARGIN = 0.1, 0.03
_SPREAD_C = 8.0  # less is self-heating, which cannot be told from a change with SOC
_KNOT_SPACING_C, _MOST_KNOTS = 12.0, 7
_LONGEST_STEP_S = 10.0
_WIDEST_GAP = 0.25  # of SOC; pulse tests step by up to 0.2
_NOTABLE_MISCOUNT, _NOTABLE_GAP_SOC, _MOST_MISCOUNT = 0.01, 0.05, 0.1
_OVERSHOOT_SOC = 0.1
BEYOND_SOC, TEMPERATURE_MARGIN_C = 0.05, 2.0
_NEAR_END_SOC = 0.02
_CHARGE_SOC = 0.15  # a smaller rise may be braking


@dataclass(frozen=True)
class Conditions:
    samples: Samples
    capacity_ah: float
    capacity_origin: str
    step_s: float
    capacity_spread: float  # the largest share by which a log's own capacity differs
    covered_soc: tuple[float, float]
    soc_range: tuple[float, float]  # a full model's reaches a little further
    temperatures_c: Array  # the tables' knots; one if temperature is not fitted
    has_temperature: bool

    @property
    def has_charge(self) -> bool:
        """Whether some log charges the cell, rather than just braking into it."""
        socs = (self.samples.soc[self.samples.log == log] for log in np.unique(self.samples.log))
        return any(np.max(soc - np.minimum.accumulate(soc)) > _CHARGE_SOC for soc in socs)


def settle_conditions(sources: Sources, request: Request, notes: Notes) -> Conditions:
    logs = sources.dynamic
    for source in logs:
        if source.log.reference_soc is not None:
            advice = f"blank faulty readings, or {_stating_unit('reference_soc', '%', logs)}"
            _require_fraction(source, source.log.reference_soc, advice)
    paths = [source.path for source in logs]
    starts = assign(request.initial_soc, paths, "--initial-soc")
    stated_c = assign(request.temperature_c, paths, "--temperature-c")
    implied = capacities.implied_capacities_ah(logs)
    found = capacities.find_capacity(sources, request, implied)
    temperatures = [_temperature_c(s, stated_c.get(i), logs, notes) for i, s in enumerate(logs)]
    capacity = _require_stated(sources, found, set(starts), temperatures)
    capacity_ah = capacity.ah
    spread = capacities.capacity_spread(logs, implied, capacity_ah, request, notes)
    step_s = request.sample_time_s or _usual_step_s(logs)
    rows = sum(min(len(s.log.time_s), np.ptp(s.log.time_s) / step_s + 1) for s in logs)
    if rows > MAX_SAMPLES:
        raise InputError(
            f"The logs hold {rows:,.0f} samples of {step_s:g} s, over the limit of "
            f"{MAX_SAMPLES:,}; give fewer logs, or a longer --sample-time-s."
        )
    parts = []
    for index, source in enumerate(logs):
        soc = _soc(source, capacity, index in starts, starts.get(index), notes)
        temperature_c = temperatures[index]
        temperature_c = np.full(len(soc), 25.0) if temperature_c is None else temperature_c
        parts.append(sample_log(index, source.log, soc, temperature_c, step_s, capacity_ah))
        _require_load(source, parts[-1], capacity)
    samples = Samples.joined(parts)
    covered, soc_range = _soc_ranges(samples, sources, request)
    inside = (samples.soc >= soc_range[0] - _SOC_MARGIN) & (
        samples.soc <= soc_range[1] + _SOC_MARGIN
    )
    samples.weight_s[~inside] = 0.0
    _require_excitation(samples, logs, request, capacity_ah)
    low, high = widest_gap(samples.soc[samples.weight_s > 0], covered)
    if high - low > _WIDEST_GAP:
        sides = (covered[0], np.floor(100 * low) / 100), (np.ceil(100 * high) / 100, covered[1])
        least, most = max(sides, key=lambda side: side[1] - side[0])
        raise InputError(
            f"The logs have no usable sample from SOC {low:.2f} to {high:.2f}, so no error is "
            f"known there; add a log, or keep to one side, as with --soc-range {least:g} {most:g}."
        )
    knots_c = _temperature_knots_c(samples, 1.0 if request.plain else TEMPERATURE_MARGIN_C)
    if unseen := _unvisited(samples, knots_c, covered):
        notes.add(f"No error is known where the logs hold no load: {'; '.join(unseen)}.")
    return Conditions(
        samples=samples,
        capacity_ah=capacity_ah,
        capacity_origin=capacity.origin,
        step_s=step_s,
        capacity_spread=spread,
        covered_soc=covered,
        soc_range=soc_range,
        temperatures_c=knots_c,
        has_temperature=temperatures[0] is not None,
    )


def _require_stated(
    sources: Sources, capacity: Capacity | None, started: set[int], temperatures: list[Array | None]
) -> Capacity:
    """Ask for all that is lacking at once, or return the capacity."""
    logs, wanted = sources.dynamic, []
    widest = max(logs, key=lambda source: np.ptp(discharged_ah(source.log)))
    span_ah = float(np.ptp(discharged_ah(widest.log)))
    if capacity is None:
        gap = charge.widest_gap_under_load(widest.log)
        doubt = f", but {gap}" if gap and gap.held_ah > _NOTABLE_GAP_SOC * span_ah else ""
        wanted.append(
            f"{widest.path}: no reference SOC or slow test gives the capacity; state it with "
            f"--capacity-ah (capacity_ah in Python). This log spans {span_ah:.3g} Ah{doubt}."
        )
    known_ah = capacity.ah if capacity else span_ah or 1.0
    unplaced = [
        source
        for index, source in enumerate(logs)
        if source.log.reference_soc is None
        and index not in started
        and not charge.rests_full(source.log, known_ah, sources.ocv)
    ]
    if unplaced:
        wanted.append(
            f"{_each_of(unplaced)} has no reference SOC; state its first SOC, as in "
            f'--initial-soc 0.9 or --initial-soc "{unplaced[0].name}=0.9" (initial_soc in Python). '
            "The value `full` makes its fullest moment SOC 1."
        )
    lacking = [source for source, found in zip(logs, temperatures, strict=True) if found is None]
    if 0 < len(lacking) < len(logs):
        wanted.append(
            f"{_each_of(lacking)} has no temperature, but other logs do; state it, as in "
            f'--temperature-c "{lacking[0].name}=25" (temperature_c in Python).'
        )
    if wanted or capacity is None:
        raise InputError("\n".join(wanted))
    return capacity


def _stating_unit(role: str, unit: str, logs: list[Source]) -> str:
    """The flag would hold for the other logs too."""
    if len(logs) > 1:
        return f"write the unit in that column's name, as in ({unit})"
    return f"state the unit with --unit {role}={unit}"


def _each_of(logs: list[Source]) -> str:
    return f"{', '.join(source.path for source in logs)}: {'each' if len(logs) > 1 else 'it'}"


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


def _temperature_c(
    source: Source, stated_c: float | None, logs: list[Source], notes: Notes
) -> Array | None:
    logged_c = source.log.temperature_c
    if np.isfinite(logged_c).any():
        if not -90 <= np.nanmin(logged_c) <= np.nanmax(logged_c) <= 190:
            raise InputError(
                f"{source.path}: its temperature runs from {np.nanmin(logged_c):g} to "
                f"{np.nanmax(logged_c):g} degC; blank the faulty readings, or "
                f"{_stating_unit('temperature', 'K', logs)}."
            )
        return logged_c
    if stated_c is None and (stated_c := source.named_temperature_c) is not None:
        notes.add(f"By its name, the test ran at {stated_c:g} degC.", source.name)
    return None if stated_c is None else np.full(len(logged_c), stated_c)


def _soc(
    source: Source, capacity: Capacity, is_stated: bool, start: float | None, notes: Notes
) -> Array:
    log = source.log
    if log.reference_soc is not None:
        if is_stated:
            notes.add("Its reference SOC is used, not --initial-soc.", source.name)
        return log.reference_soc
    if not is_stated:
        notes.add("The cell rests at the top of the OCV, which is taken as SOC 1.", source.name)
    efficiency = charge.closing_efficiency(source.parts)
    if efficiency is not None:
        notes.add(
            "The first script is fitted. The test ends as it began, which shows that "
            f"{100 * efficiency:.1f} % of the counted charge is stored.",
            source.name,
        )
    soc = charge.count_soc(log, capacity.ah, start, efficiency or 1.0)
    _check_gaps(source, soc, capacity.ah, notes)
    if not _is_fraction(soc):
        _require_fraction(source, soc, _advice_on_count(source, soc, capacity, start))
    return soc


def _check_gaps(source: Source, soc: Array, capacity_ah: float, notes: Notes) -> None:
    gap, miscount = charge.widest_gap_under_load(source.log), miscount_ah(source.log) / capacity_ah
    held = gap.held_ah / capacity_ah if gap else 0.0
    advice = "add the cycler's charge counter"
    if gap and held > _NOTABLE_GAP_SOC:
        advice = f"split the log there and give each part its --initial-soc, or {advice}"
        unheld = soc - np.where(np.arange(len(soc)) > gap.row, soc[gap.row + 1] - soc[gap.row], 0)
        is_to_blame = not _is_fraction(soc) and np.ptp(unheld) <= 1 + _OVERSHOOT_SOC
        if is_to_blame or miscount[gap.row] > _MOST_MISCOUNT:
            raise InputError(f"{source.path}: {gap}, so the SOC after it is unknown; {advice}.")
        notes.add(f"The current was held where {gap}. If it stopped, {advice}.", source.name)
    elif miscount.sum() > _NOTABLE_MISCOUNT:
        notes.add(
            f"Gaps in its current may put the counted SOC off by {miscount.sum():.2f}, which the "
            f"error bounds do not hold; {advice}.",
            source.name,
        )


def _advice_on_count(source: Source, soc: Array, capacity: Capacity, start: float | None) -> str:
    """A count that is too long for the cell is no fault of its start."""
    swing = float(np.ptp(soc))
    if swing > 1 + _OVERSHOOT_SOC or start is None:
        return (
            f"it moves {swing * capacity.ah:.3g} Ah, in a cell of {capacity.ah:g} Ah. Check "
            f"{capacity.source}, and the units of this log's time and current"
        )
    least, most = np.clip([start - soc.min(), start + 1 - soc.max()], 0, 1)
    fitting = f"from {least:.2f} to {most:.2f}" if least < most else f"{(least + most) / 2:.2f}"
    return (
        f"with {capacity.ah:g} Ah its first SOC must be {fitting}, not {start:g}. Correct "
        f'--initial-soc "{source.name}=Z", where Z may be `full`, or check {capacity.source}'
    )


def _is_fraction(soc: Array) -> bool:
    return bool(np.nanmin(soc) >= -_OVERSHOOT_SOC and np.nanmax(soc) <= 1 + _OVERSHOOT_SOC)


def _require_fraction(source: Source, soc: Array, advice: str) -> None:
    if not _is_fraction(soc):
        raise InputError(
            f"{source.path}: its SOC runs from {np.nanmin(soc):.3g} to {np.nanmax(soc):.3g}; "
            f"{advice}."
        )


def _require_load(source: Source, samples: Samples, capacity: Capacity) -> None:
    if not samples.active.any():
        raise InputError(
            f"{source.path}: no row has a current above {LOADED_C_RATE * capacity.ah:.3g} A, "
            "so it shows nothing of the circuit; leave it out, or check the current's unit and "
            f"{capacity.source}, which is {capacity.ah:g} Ah."
        )
    if not samples.weight_s[samples.active].any():
        raise InputError(
            f"{source.path}: each row under load lacks a reading, or follows a jump in SOC that "
            "the current does not explain; check its time, temperature and SOC, or leave it out."
        )


def _soc_ranges(
    samples: Samples, sources: Sources, request: Request
) -> tuple[tuple[float, float], tuple[float, float]]:
    """What the logs cover, and the cell's range."""
    seen = samples.soc[samples.weight_s > 0 if request.plain else samples.readable]
    known = (sources.ocv.soc if sources.ocv else None) or (0.0, 1.0)
    low = max(0.0, float(np.ceil(100 * max(seen.min(), known[0]) - 1e-6)) / 100)
    high = min(1.0, known[-1], float(np.floor(100 * seen.max() + 0.2)) / 100)
    span = f"SOC {low:g} to {high:g}"
    if request.soc_range is None:
        low = max(low, _LOWEST_SOC) if request.plain and high > 3 * _LOWEST_SOC else low
        if high - low < 0.02:
            raise InputError(f"The logs cover only {span}; give a log that moves more charge.")
        if request.plain:
            return (low, high), (low, high)
        least = round(low - BEYOND_SOC, 6) if low > BEYOND_SOC + _NEAR_END_SOC else 0.0
        most = round(high + BEYOND_SOC, 6) if high < 1 - BEYOND_SOC - _NEAR_END_SOC else 1.0
        kept = known if request.keep_ocv else (0.0, 1.0)
        return (low, high), (max(least, kept[0]), min(most, kept[-1]))
    if request.soc_range[0] < low or request.soc_range[1] > high:
        raise InputError(
            f"--soc-range: the logs{' and the OCV' * bool(sources.ocv)} cover {span}, and no error "
            "is known beyond; keep within that, or add a log."
        )
    return request.soc_range, request.soc_range


def _require_excitation(
    samples: Samples, logs: list[Source], request: Request, capacity_ah: float
) -> None:
    usable, paths = samples.weight_s > 0, ", ".join(source.path for source in logs)
    if usable.sum() < _FEWEST_SAMPLES:
        remedies = ["give a longer log"]
        rows = sum(len(source.log.time_s) for source in logs)
        if rows * usable.mean() > _FEWEST_SAMPLES:
            remedies.append("a shorter --sample-time-s")
        if request.soc_range and samples.readable.sum() >= _FEWEST_SAMPLES:
            remedies.append("a wider --soc-range")
        raise InputError(
            f"{paths}: the logs hold {usable.sum()} usable samples, and a fit needs "
            f"{_FEWEST_SAMPLES}; {', or '.join(remedies)}."
        )
    if not samples.shows_resistance(usable, capacity_ah):
        averaged = ", or give a shorter --sample-time-s" if request.sample_time_s else ""
        raise InputError(
            f"{paths}: the current steps fewer than four times, so resistance cannot be told "
            f"from the OCV; add a pulse test or a drive cycle{averaged}."
        )


def _unvisited(samples: Samples, knots_c: Array, soc_range: tuple[float, float]) -> list[str]:
    loaded, found = (samples.weight_s > 0) & samples.active, []
    for low_c, high_c in pairwise(knots_c):
        between = (samples.temperature_c >= low_c) & (samples.temperature_c <= high_c)
        low, high = widest_gap(samples.soc[loaded & between], soc_range)
        if high - low > _WIDEST_GAP:
            found.append(f"SOC {low:.2f} to {high:.2f} at {low_c:g} to {high_c:g} degC")
    return found


def _temperature_knots_c(samples: Samples, margin_c: float) -> Array:
    usable = samples.weight_s > 0
    loaded = usable & samples.active
    usual_c = [
        np.median(samples.temperature_c[loaded & (samples.log == log)])
        for log in np.unique(samples.log[loaded])
    ]
    if np.ptp(usual_c) <= _SPREAD_C:
        return np.array([np.mean(usual_c)])
    seen_c = samples.temperature_c[usable]
    low_c, high_c = np.floor(seen_c.min()) - margin_c, np.ceil(seen_c.max()) + margin_c
    count = int(np.clip((high_c - low_c) / _KNOT_SPACING_C + 1.5, 2, _MOST_KNOTS))
    return np.round(np.linspace(low_c, high_c, count)).astype(np.float64)

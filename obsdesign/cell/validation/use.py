"""The premises about use: how often the observer gets the readings that its claim needs."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from obsdesign.cell import response
from obsdesign.cell.proof.interval import IntervalProof
from obsdesign.cell.proof.limits import Limits
from obsdesign.cell.proof.settings import counting_bands
from obsdesign.cell.replay import Replay
from obsdesign.cell.table import Duty, FullCharge, GainTable, LightLoad
from obsdesign.cell.validation.findings import Finding, at_least, judged, not_tested, share
from obsdesign.cell.validation.samples import Samples
from obsdesign.core.arrays import Array
from obsdesign.core.formats import duration

_FULL_ROUNDING = 1e-5  # the reported end is a little wider than the one that the observer watches


def check_use(table: GainTable, samples: Samples, replay: Replay) -> Iterator[Finding]:
    if table.observer.duty:
        yield _duty(table, table.observer.duty, samples, replay)
    interval = table.observer.interval
    if interval and interval.light_load:
        yield _light_load(table, interval.block_samples, interval.light_load, samples)
    if interval and interval.full_charge:
        yield _full_charge(table, interval.full_charge, samples, replay)


def _duty(table: GainTable, duty: Duty, samples: Samples, replay: Replay) -> Finding:
    low_a, high_a = Limits(table).correcting_currents_a
    paused = ~((low_a <= samples.log.current_a) & (samples.log.current_a <= high_a))
    cause = f"have a current outside {low_a:.4g} to {high_a:.4g} A"
    if bands := counting_bands(table):
        cause += " or an estimate in a counting band"
        paused |= np.any([(low <= replay.soc) & (replay.soc <= high) for low, high in bands], 0)
    pauses = np.cumsum(paused, dtype=float)
    pauses[duty.period_samples :] -= pauses[: -duty.period_samples].copy()
    if len(samples) < duty.period_samples and pauses.max() <= duty.pause_samples:
        reason = f"The log is shorter than its period of {duty.period_samples} samples."
        return not_tested(samples, "duty", reason)
    return judged(
        samples,
        "duty",
        pauses - duty.pause_samples,
        "samples",
        detail=f"Up to {pauses.max():.0f} of {duty.period_samples} consecutive samples {cause}; "
        f"{duty.pause_samples} may.",
        mend="Raise design.longest_pause_s, or widen design.current_window_a.",
        used=share(pauses, duty.pause_samples),
    )


def _since_last(totals: Array, events: NDArray[np.bool_]) -> Array:
    """What a total that rises from zero has added since the last event."""
    return np.asarray(totals - np.maximum.accumulate(np.where(events, totals, 0.0)))


def _block_currents_a(table: GainTable, size: int, samples: Samples) -> Array:
    """Per block of the observer, the largest of the currents that make it light or heavy."""
    read_a, block = np.nan_to_num(samples.log.current_a), table.model.errors.block
    filtered_a = response.filtered_currents_a(table.model.cell, read_a, samples.steps_s)
    if block is None:  # any one sample will do
        largest_a = np.abs([read_a, *filtered_a]).max(axis=0)
        return np.asarray(largest_a[: len(read_a) // size * size].reshape(-1, size).min(axis=1))
    load_a = response.block_loads_a(read_a, size, block.duration_s / block.load_memory_s)
    means_a = (response.block_means(values, size) for values in filtered_a)
    return np.asarray(np.abs([load_a, *means_a]).max(axis=0)[::size])


def _light_load(table: GainTable, size: int, light: LightLoad, samples: Samples) -> Finding:
    currents_a, blocks = _block_currents_a(table, size, samples), IntervalProof(table).light_blocks
    if len(currents_a) < blocks:
        reason = f"The log is shorter than its period of {duration(light.every_s)}."
        return not_tested(samples, "light load", reason)
    is_light = currents_a <= light.current_a * (1 + 1e-7)
    heavy, load_a = np.full((2, len(samples)), np.nan)
    heavy[size - 1 :: size] = _since_last(np.arange(1.0, len(is_light) + 1), is_light)
    load_a[size - 1 :: size] = currents_a
    block_s = size * table.model.operation.sample_time_s
    longest_s, allowed_s = np.nanmax(heavy) * block_s, (blocks - 1) * block_s
    needed_a = np.lib.stride_tricks.sliding_window_view(currents_a, blocks).min(axis=1).max()
    return judged(
        samples,
        "light load",
        heavy * block_s - allowed_s,
        "s",
        detail=f"The load stays over {light.current_a:.4g} A for at most {longest_s:.6g} s; "
        f"{allowed_s:.6g} s are allowed.",
        mend=f"Raise design.light_load_a to {at_least(needed_a)}, or design.longest_pause_s to "
        f"{at_least(longest_s + block_s)}.",
        used=share(heavy, blocks - 1),
        load_a=load_a,
    )


def _full_charge(table: GainTable, full: FullCharge, samples: Samples, replay: Replay) -> Finding:
    is_full = replay.soc_low >= full.soc - _FULL_ROUNDING
    moved_ah = np.abs(np.nan_to_num(samples.log.current_a)) * samples.steps_s / 3600
    cycles = np.append(0.0, np.cumsum(moved_ah[:-1])) / (2 * max(table.observer.lookup.capacity_ah))
    hours, cycles = _since_last(samples.elapsed_s / 3600, is_full), _since_last(cycles, is_full)
    every_h = full.every_s / 3600
    used = np.maximum(hours / every_h, cycles / full.every_cycles)
    unseen = samples.soc.max() > full.soc and not is_full.any()
    detail = (
        f"The wait for an interval above {full.soc:.4g} is up to {hours.max():.3g} h and "
        f"{cycles.max():.3g} cycles; {every_h:g} h and {full.every_cycles:g} are allowed."
    )
    if unseen:
        detail += (
            f" The cell gets that full, but its readings prove only {replay.soc_low.max():.3f}."
        )
    # A log that is too short to break the premise must at least show a charge that meets it.
    recharged = is_full & (np.minimum.accumulate(samples.soc) < full.soc)
    if used.max() <= 1 and not recharged.any():
        return not_tested(
            samples, "full charge", f"The log ends before one is seen or due. {detail}"
        )
    mend = (
        "Charge more often, or raise design.full_charge_every_h and full_charge_every_cycles to "
        f"{at_least(max(hours.max(), every_h))} and "
        f"{at_least(max(cycles.max(), full.every_cycles))}."
    )
    if unseen:
        mend = "Hold the charge for longer, or lower design.full_soc."
    by_hours = hours.max() / every_h >= cycles.max() / full.every_cycles
    excess = (used - 1) * (every_h if by_hours else full.every_cycles)
    unit = "h" if by_hours else "cycles"
    return judged(samples, "full charge", excess, unit, detail=detail, mend=mend, used=used)

"""The premises that a log shows directly: its SOC, current, temperature and timing."""

from collections.abc import Iterator

import numpy as np

from obsdesign.cell.response import block_means
from obsdesign.cell.validation.findings import (
    Finding,
    at_least,
    by_last_sample,
    judged,
    not_tested,
    share,
    worst_row,
)
from obsdesign.cell.validation.samples import Samples, step_range_s
from obsdesign.core.arrays import Array
from obsdesign.model.cell import Model
from obsdesign.proof.sentences import sample_time

_ROUNDING = 1e-9


def check_limits(model: Model, samples: Samples) -> Iterator[Finding]:
    yield _soc_range(model, samples)
    yield from _currents(model, samples)
    if model.operation.max_load_a is not None:
        yield _load(model, samples)
    if model.uses_temperature or model.operation.tested_temperature_c:
        yield _temperature(model, samples)
    yield _timing(model, samples)
    yield _missing_readings(model, samples)


def soc_excess(model: Model, samples: Samples) -> Array:
    low, high = model.cell.soc_range
    return np.maximum(low - samples.soc_range.high, samples.soc_range.low - high)


def temperature_excess_c(model: Model, samples: Samples) -> Array:
    low_c, high_c = model.operation.tested_temperature_c or model.temperature_range_c
    beyond_c = np.maximum(low_c - samples.temperature_c, samples.temperature_c - high_c)
    return np.asarray(beyond_c - model.errors.temperature_c - _ROUNDING)


def _soc_range(model: Model, samples: Samples) -> Finding:
    low, high = model.cell.soc_range
    return judged(
        samples,
        "SOC range",
        soc_excess(model, samples),
        "SOC",
        detail=f"The SOC runs from {samples.soc.min():.3f} to {samples.soc.max():.3f}; the range "
        f"is {low:g} to {high:g}.",
        mend="Widen cell.soc_range, with tables that cover it, or keep the cell within it.",
    )


def _currents(model: Model, samples: Samples) -> Iterator[Finding]:
    sides = ("discharge", 1, samples.current_a.low), ("charge", -1, -samples.current_a.high)
    for side, sign, least_a in sides:
        key = f"max_{side}_a"
        limit_a, read_a = getattr(model.operation, key), np.nanmax(sign * samples.log.current_a)
        yield judged(
            samples,
            f"{side} current",
            least_a - limit_a - _ROUNDING,
            "A",
            detail=f"The largest reading is {max(read_a, 0) + 0:.4g} A; the limit is "
            f"{limit_a:g} A.",
            mend=f"Raise operation.{key} to {at_least(read_a)}, or limit the current.",
            used=share(np.maximum(least_a - _ROUNDING, 0), limit_a),
        )


def _load(model: Model, samples: Samples) -> Finding:
    if len(samples) < model.block_samples:
        return not_tested(samples, "load", "The log is shorter than a block.")
    least_a, read_a = (
        by_last_sample(samples, block_means(np.abs(current_a), model.block_samples))
        for current_a in (samples.current_a.magnitudes().low, np.nan_to_num(samples.log.current_a))
    )
    most_a, limit_a = np.nanmax(read_a), model.operation.max_load_a or np.inf
    return judged(
        samples,
        "load",
        least_a - limit_a - _ROUNDING,
        "A",
        detail=f"A block's mean |I| reads up to {most_a:.4g} A; the limit is {limit_a:g} A.",
        mend=f"Raise operation.max_load_a to {at_least(most_a)}, and fit on a log as hard as this.",
        used=least_a / limit_a,
        load_a=read_a,
    )


def _temperature(model: Model, samples: Samples) -> Finding:
    read_c, tested_c = samples.temperature_c, model.operation.tested_temperature_c
    low_c, high_c = tested_c or model.temperature_range_c
    stated = f"the {'tested ' if tested_c else ''}range is {low_c:g} to {high_c:g} degC"
    if np.isnan(read_c).all():
        return not_tested(samples, "temperature", f"The log has none; {stated}.")
    key = "tested_temperature_c" if tested_c else "temperature_range_c"
    return judged(
        samples,
        "temperature",
        temperature_excess_c(model, samples),
        "K",
        detail=f"It reads {read_c.min():.1f} to {read_c.max():.1f} degC; {stated}.",
        mend=f"Fit with logs at that temperature, which widens operation.{key}.",
    )


def _timing(model: Model, samples: Samples) -> Finding:
    if len(samples) < 2:
        return not_tested(samples, "timing", "The log has one sample.")
    step_s, steps_s = model.operation.sample_time_s, samples.steps_s[:-1]
    allowed_s = step_range_s(model, samples.time_s)[1] - step_s
    off_s = by_last_sample(samples, np.abs(steps_s - step_s))
    usual_s, jitter = float(np.median(steps_s)), off_s[worst_row(off_s)] / step_s
    if abs(usual_s - step_s) > max(allowed_s, 0.1 * step_s):
        mend = f"Design for operation.sample_time_s = {usual_s:.4g}, or log at the table's rate."
    elif jitter <= 0.5:
        mend = f"Raise operation.timing_jitter to {at_least(jitter)}."
    else:
        mend = "Split the log at its gaps."
    return judged(
        samples,
        "timing",
        off_s - allowed_s,
        "s",
        detail=f"Steps last {steps_s.min():.6g} to {steps_s.max():.6g} s; the table allows "
        f"{sample_time(model.operation)}.",
        mend=mend,
        used=off_s / allowed_s,
    )


def _missing_readings(model: Model, samples: Samples) -> Finding:
    log = samples.log
    columns = {"current": log.current_a} | dict(
        zip(model.output_names, log.measurements.T, strict=True)
    )
    if model.uses_temperature:
        columns["temperature"] = log.temperature_c
    missing = {name: ~np.isfinite(values) for name, values in columns.items()}
    names = " and ".join(name for name, rows in missing.items() if rows.any())
    return judged(
        samples,
        "readings",
        np.sum(list(missing.values()), axis=0, dtype=float),
        "readings",
        detail=f"Readings of {names} are missing." if names else "None is missing.",
        mend="Split the log there, or mend the sensor.",
    )

"""How far the voltage's error follows the current's steps, against `errors.block.steps`."""

import numpy as np

from obsdesign.cell.response import block_means
from obsdesign.cell.validation.samples import Samples, step_range_s
from obsdesign.core.arrays import Array
from obsdesign.model.cell import Model, StepErrors
from obsdesign.model.curves import as_curve


def window_notes(model: Model, samples: Samples, error_v: Array) -> list[str]:
    """Only the health family assumes this, so it is no finding against a single cell's table."""
    windows = model.errors.block.steps if model.errors.block else None
    if windows is None:
        return []
    lead = "errors.block.steps, which only the health family assumes,"
    steps = round(windows.duration_s / model.operation.sample_time_s)
    slopes_ohm = _slopes_ohm(model, windows, steps, samples, error_v)
    if np.isnan(slopes_ohm).all():
        return [f"{lead} was not tested: the log has no whole window with such steps of current."]
    soc = block_means(samples.soc, steps + 1)
    bounds_ohm = as_curve(windows.error_ohm)(soc, 25.0) + np.zeros(len(soc))
    first = int(np.nanargmax(slopes_ohm / np.maximum(bounds_ohm, 1e-30)))
    broken = slopes_ohm[first] > bounds_ohm[first]
    note = (
        f"{lead} {'is broken' if broken else 'holds'} for a new cell: from "
        f"{samples.time_s[first]:.10g} s, at SOC {soc[first]:.3f}, an error of "
        f"{1000 * slopes_ohm[first]:.3g} mOhm follows the current; the bound is "
        f"{1000 * bounds_ohm[first]:.3g} mOhm."
    )
    if broken:
        note += " Unless the cell has aged, raise error_ohm or fit again with this log."
    return [note]


def _slopes_ohm(
    model: Model, windows: StepErrors, steps: int, samples: Samples, error_v: Array
) -> Array:
    """Per first sample, the size of its window's slope; NaN where nothing is assumed."""
    shortest_s, longest_s = step_range_s(model, samples.time_s)
    steps_s, kept = samples.steps_s[:-1], windows.kept(model.operation.sample_time_s)
    on_time = (steps_s >= shortest_s) & (steps_s <= longest_s)
    rises_a, rises_v = np.diff(samples.log.current_a), np.where(on_time, np.diff(error_v), np.nan)
    count = max(len(samples) - steps, 0)
    passed_a, passed_v, squares, products = np.zeros((4, count))
    for step in range(steps):
        passed_a = kept * passed_a + rises_a[step : step + count]
        passed_v = kept * passed_v + rises_v[step : step + count]
        squares += passed_a * passed_a
        products += passed_a * passed_v
    lively = squares >= steps * windows.least_a**2
    return np.asarray(np.abs(products) / np.where(lively, squares, np.nan))

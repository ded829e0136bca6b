"""A simulated log of a pack, for trying an estimator before there is hardware."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from obsdesign.cell import simulation
from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.files import logs
from obsdesign.model.curves import as_curve
from obsdesign.pack.interval import plant
from obsdesign.pack.interval.model import IntervalPackModel
from obsdesign.pack.interval.table import IntervalPackTable
from obsdesign.pack.model import PackModel
from obsdesign.pack.plant import Plant
from obsdesign.pack.spec import PackSpec
from obsdesign.pack.table import PackTable

if TYPE_CHECKING:
    import pandas as pd

_IMBALANCE = 0.02  # of the SOC range, either way
_MAX_VOLTAGES = 4_000_000


def simulate(
    pack: PackSpec | PackTable | IntervalPackTable,
    /,
    *,
    current_a: ArrayLike | None = None,
    initial_soc: ArrayLike | None = None,
    temperature_c: ArrayLike | None = None,
    noise: bool = True,
    seed: int = 0,
) -> "pd.DataFrame":
    """Simulate a log of the listed cells, starting at rest, with each one's voltage and true SOC.

    Parameters
    ----------
    pack : PackSpec or gain table
        The pack; not a path.
    current_a : array_like, optional
        In A, one value per sample, positive for discharge. Without it, DST profiles take the
        smallest cell down the SOC range and back, or as far as four million voltages go.
    initial_soc : float or array_like, optional
        One fraction, or one per cell; by default the cells start near full, slightly apart.
    temperature_c : float or array_like, optional
        In degC, one or one per sensor; by default the middle of the model's range.
    noise : bool, default True
        Add Gaussian noise of the stated RMS to the voltages, cut off at the error bound.
    seed : int, default 0
        Seeds the random numbers.

    Returns
    -------
    pandas.DataFrame
        A log for `obsdesign.replay`, in which positive current charges. `Reference SOC / 1` is the
        lowest SOC, or the highest if only that is tracked.

    Raises
    ------
    InputError
        If an argument is out of range, or `pack` is of another family.

    Examples
    --------
    With `table` from `help(obsdesign.pack)`:

    >>> import obsdesign
    >>> from obsdesign import pack
    >>> log = pack.simulate(table, current_a=[25.0] * 600)
    >>> result = obsdesign.replay(table, log)
    >>> all(abs(result.soc - result.reference_soc) <= result.soc_error_bound)
    True
    """
    import pandas as pd

    if not isinstance(pack, PackSpec | PackTable | IntervalPackTable):
        raise InputError(f"pack: expected a pack's spec or gain table, got {type(pack).__name__}.")
    model, random = pack.model, np.random.default_rng(seed)
    count, (low, high) = model.cells.count, model.cell.soc_range
    apart = _IMBALANCE * (high - low)
    if initial_soc is None:
        initial_soc = high - apart * random.uniform(1.5, 3.5, count)
    start = np.asarray(initial_soc, float)
    if start.shape not in ((), (count,)) or not np.all((start >= 0) & (start <= 1)):
        raise InputError(f"initial_soc: give one fraction from 0 to 1, or {count} of them.")
    current = _drive(model, start) if current_a is None else np.array(current_a, float)
    if current.ndim != 1 or len(current) == 0 or not np.isfinite(current).all():
        raise InputError("current_a: give one finite number per sample.")
    step_s, error_v = model.operation.sample_time_s, model.errors.voltage_v
    held_s, read_c = np.full(len(current), step_s), _temperatures_c(model, temperature_c)
    if isinstance(model, PackModel):
        soc, voltages_v = Plant.at_rest(model, start).run(current, held_s)
    else:
        cells, each = plant.Plant.at_rest(model, start), np.ones((len(current), count))
        own_c = read_c[np.array(model.cells.sensor) - 1]
        course = cells.run(each * current[:, None], each * own_c, held_s)
        soc, voltages_v = course.soc, cells.voltages_v(course)
    labels = [f"Cell Temperature {n} / degC" for n in range(1, len(read_c) + 1)]
    temperatures = dict(
        zip(labels if len(labels) != 1 else [logs.TEMPERATURE], read_c, strict=True)
    )
    if noise:
        errors_v = random.normal(0, model.nominal.output_noises[0], soc.shape)
        voltages_v += np.clip(errors_v, -error_v, error_v)
    highest = (pack.design if isinstance(pack, PackSpec) else pack.observer).track == "max"
    return pd.DataFrame(
        {
            logs.TIME: step_s * np.arange(len(current)),
            logs.CURRENT: -current,
            logs.REFERENCE_SOC: soc.max(axis=1) if highest else soc.min(axis=1),
            **{f"Cell Voltage {n} / V": column for n, column in enumerate(voltages_v.T, start=1)},
            **temperatures,
            **{f"True SOC {n} / 1": column for n, column in enumerate(soc.T, start=1)},
        }
    )


def _temperatures_c(model: PackModel | IntervalPackModel, given: ArrayLike | None) -> Array:
    """One for each sensor."""
    if isinstance(model, PackModel):
        if given is not None:
            raise InputError("temperature_c: this pack does not read one; leave it out.")
        return np.empty(0)
    sensors, span_c = model.cells.sensors, model.nominal.allowed_temperature_readings_c
    read_c = np.asarray(np.mean(span_c) if given is None else given, float)
    if read_c.shape not in ((), (sensors,)) or not np.isfinite(read_c).all():
        raise InputError(f"temperature_c: give one finite number, or {sensors} of them.")
    return np.asarray(read_c * np.ones(sensors))


def _drive(model: PackModel | IntervalPackModel, start: Array) -> Array:
    """A current profile for the smallest cell, which keeps every cell within the SOC range."""
    (low, high), middle = model.cell.soc_range, float(start.min() + start.max()) / 2
    room = float(np.ptp(start)) / 2
    if not low + room + 0.01 <= high - room:
        raise InputError("initial_soc: the cells span all of cell.soc_range; give current_a too.")
    if isinstance(model, PackModel):
        capacity_ah = min(model.cells.capacity_ah)
    else:
        nominal_ah = as_curve(model.cell.capacity_ah)(0.0, model.nominal.temperature_knots_c)
        capacity_ah = float(nominal_ah.min()) * min(model.cells.capacity_factors)
    smallest = {"capacity_ah": capacity_ah, "soc_range": (low + room, high - room)}
    one = model.nominal.model_copy(update={"cell": model.cell.model_copy(update=smallest)})
    log = simulation.simulate(one, initial_soc=middle, noise=False)
    return -log[logs.CURRENT].to_numpy(float)[: _MAX_VOLTAGES // model.cells.count]

"""An aged cell of the model, simulated from its own curves and not from the runtime's tables."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.files.logs import CURRENT, REFERENCE_SOC, TEMPERATURE, TIME
from obsdesign.health.observer import health_table
from obsdesign.health.spec import HealthModel
from obsdesign.health.table import HealthTable
from obsdesign.model.curves import as_curve
from obsdesign.proof.table import AnyTable
from obsdesign.runtime.compiled import compiled

if TYPE_CHECKING:
    import pandas as pd

_COOLING_S = 600.0


@dataclass(frozen=True)
class Plant:
    """Each factor multiplies the new cell's value; `rc_share` is of the largest RC voltage."""

    model: HealthModel
    soc: float
    r0: float = 1.0
    rc: float = 1.0
    tau: float = 1.0
    capacity: float = 1.0
    rc_share: float = 0.0
    ageing_per_s: float = 0.0  # of each factor, until it meets an end of its range

    def factors(self, steps_s: Array) -> tuple[Array, Array, Array]:
        """`r0`, `rc` and `tau` at each sample."""
        health, moved = self.model.health, self.ageing_per_s * (np.cumsum(steps_s) - steps_s)

        def aged(first: float, span: tuple[float, float]) -> Array:
            return np.clip(first + moved, min(first, span[0]), max(first, span[1]))

        r0, rc = (aged(first, health.resistance_range) for first in (self.r0, self.rc))
        return r0, rc, aged(self.tau, health.time_constant_range)

    def resistance_ratio(self, steps_s: Array) -> Array:
        """Of a pulse, over the new cell's, at the reference SOC and temperature."""
        (r0_ohm, *rc_ohm), (r0, rc, tau) = self.model.reference_ohms, self.factors(steps_s)
        lengths = np.array([self.model.health.pulse_s / lag.tau_s for lag in self.model.lags])
        aged_ohm = r0 * r0_ohm - rc * (np.expm1(-np.outer(1 / tau, lengths)) @ rc_ohm)
        return np.asarray(aged_ohm / (r0_ohm - np.dot(rc_ohm, np.expm1(-lengths))))


@compiled
def _lag(first: float, shares: Array, inputs: Array) -> Array:
    """A first-order lag at each sample, with each input held until the next."""
    values = np.empty(len(inputs))
    for k in range(len(inputs)):
        values[k] = first
        first += shares[k] * (inputs[k] - first)
    return values


def drive(plant: Plant, steps_s: Array, current_a: Array, celsius: Array) -> tuple[Array, Array]:
    """The SOC and voltage at each sample; `steps_s` is the time to the next one."""
    cell, operation, unused = plant.model.cell, plant.model.operation, np.zeros(len(steps_s))
    kept_a = np.where(current_a < 0, cell.coulombic_efficiency, 1) * current_a
    capacity_as = 3600 * plant.capacity * as_curve(cell.capacity_ah)(unused, celsius)
    spent = kept_a * steps_s / capacity_as
    soc = plant.soc - (np.cumsum(spent) - spent)
    voltage_v = cell.ocv(soc, celsius)
    r0, rc, tau = plant.factors(steps_s)
    voltage_v -= r0 * as_curve(cell.r0_ohm)(soc, celsius) * current_a
    first_a = plant.rc_share * (
        operation.max_discharge_a if plant.rc_share > 0 else operation.max_charge_a
    )
    for pair in cell.rc:
        ohm = rc * as_curve(pair.r_ohm)(unused, celsius)
        shares = -np.expm1(-steps_s / (tau * pair.time_constant_s))
        voltage_v -= _lag(float(ohm[0] * first_a), shares, ohm * current_a)
    for term in cell.polarisation or ():
        shares = -np.expm1(-steps_s / (tau * term.tau_s))
        lag_a = _lag(float(term.saturated_a(first_a)), shares, term.saturated_a(current_a))
        voltage_v -= rc * as_curve(term.r_ohm)(soc, celsius) * lag_a
    if cell.hysteresis:
        shares = -np.expm1(-np.abs(current_a) * steps_s / (3600 * cell.hysteresis.charge_ah))
        side = _lag(-plant.rc_share, shares, -np.sign(current_a))
        voltage_v += as_curve(cell.hysteresis.voltage_v)(soc, celsius) * side
    return soc, voltage_v


def samples_to_prove(model: HealthModel) -> int:
    """Enough for a proof by steps to forget the lags' past, and then to use some windows."""
    slowest_s = max((lag.tau_s for lag in model.lags), default=0.0)
    settling_s = 6 * slowest_s * model.health.time_constant_range[1]
    window_s = model.windows.duration_s if model.windows else 0.0
    using_s = max(5 * window_s, 40 * usual_pulse_s(model))
    return int((settling_s + using_s) / model.operation.sample_time_s)


def samples_to_learn(table: HealthTable) -> int:
    model, forgetting = table.model, table.observer.adaptation.forgetting
    if table.claim.warm_up_s is None:
        return samples_to_prove(model)
    return int(table.claim.warm_up_s / model.operation.sample_time_s + 2 / max(forgetting, 1e-9))


def usual_pulse_s(model: HealthModel) -> float:
    """How long the current of a typical drive stays the same."""
    return max(10.0, model.health.pulse_s, model.operation.sample_time_s)


def random_current_a(
    plant: Plant, rng: np.random.Generator, count: int, share: float, *, two_level: bool = False
) -> Array:
    """Pulses of random length within a share of the limits, which keep the SOC in its range."""
    model, operation = plant.model, plant.model.operation
    low, high = model.cell.soc_range
    capacity_ah = min(
        float(as_curve(model.cell.capacity_ah)(0, c)) for c in model.temperature_knots_c
    )
    # Room is left for jitter, lost samples, the current's error, efficiency and temperature.
    per_a = operation.sample_time_s / (3600 * plant.capacity * capacity_ah)
    limits_a = share * np.array([-operation.max_charge_a, operation.max_discharge_a])
    usual = usual_pulse_s(model) / operation.sample_time_s
    current_a, soc, at = np.zeros(count), plant.soc, 0
    room = 0.1 * (high - low)
    while at < count:
        length = math.ceil(usual * rng.exponential(0.7) + 1e-9)
        level_a = float(rng.choice(limits_a) if two_level else rng.uniform(*limits_a))
        after = soc - level_a * length * per_a
        if (level_a > 0 and after < low + room) or (level_a < 0 and after > high - room):
            level_a = float(np.clip(-level_a, *limits_a))
            after = soc - level_a * length * per_a
        if low + room <= after <= high - room:
            current_a[at : at + length], soc = level_a, after
        at += length
    return current_a


def simulate(
    table: AnyTable,
    /,
    *,
    resistance: float = 1.0,
    current_a: ArrayLike | None = None,
    initial_soc: float | None = None,
    self_heating_c: float = 5.0,
    seed: int = 0,
) -> "pd.DataFrame":
    """Simulate a noisy log of a cell that has aged.

    Parameters
    ----------
    table : HealthTable or path
        It gives the new cell; a spec does not serve.
    resistance : float, default 1.0
        Every resistance is multiplied by this.
    current_a : array_like, optional
        In A, one value per sample, positive for discharge. By default random pulses, for an hour or
        600 samples if that is more.
    initial_soc : float, optional
        The true SOC at the start; by default 85 % of the way up the range.
    self_heating_c : float, default 5.0
        The cell warms with the square of the current, by up to this, in degC.
    seed : int, default 0
        Seeds the random numbers.

    Returns
    -------
    pandas.DataFrame
        A log for `obsdesign.replay`, in which positive current charges.

    Raises
    ------
    InputError
        If an argument is out of range, or the gain table is of another family.

    Examples
    --------
    With `table` from `help(obsdesign.health)`:

    >>> import obsdesign
    >>> from obsdesign import health
    >>> log = health.simulate(table, resistance=1.3)
    >>> print(f"{obsdesign.replay(table, log).resistance_ratio[-1]:.1f}")
    1.3
    """
    import pandas as pd

    model, rng = health_table(table).model, np.random.default_rng(seed)
    (low, high), step_s = model.cell.soc_range, model.operation.sample_time_s
    soc = high - 0.15 * (high - low) if initial_soc is None else initial_soc
    if not (low <= soc <= high and 0 < resistance < math.inf and math.isfinite(self_heating_c)):
        raise InputError(
            f"simulate: give an initial_soc from {low:g} to {high:g}, a resistance above 0 (160 % "
            "is 1.6) and a finite self_heating_c."
        )
    plant = Plant(model, soc=soc, r0=resistance, rc=resistance)
    if current_a is None:
        current_a = random_current_a(plant, rng, max(600, round(3600 / step_s)), 0.8)
    true_a = np.asarray(current_a, dtype=float)
    if true_a.ndim != 1 or not len(true_a) or not np.isfinite(true_a).all():
        raise InputError("current_a: give a row of finite numbers, one per sample.")
    steps_s = np.full(len(true_a), step_s)
    heat = _lag(0.0, -np.expm1(-steps_s / _COOLING_S), true_a**2)
    celsius = model.operating_temperature_c + self_heating_c * heat / max(heat.max(), 1e-30)
    true_soc, voltage_v = drive(plant, steps_s, true_a, celsius)

    def noise(rms: float, bound: float) -> Array:
        return np.clip(rng.normal(0, rms, len(true_a)), -bound, bound)

    errors = model.errors
    return pd.DataFrame(
        {
            TIME: step_s * np.arange(len(true_a)),
            model.output_columns[0]: voltage_v + noise(model.output_noises[0], errors.voltage_v),
            CURRENT: -true_a + noise(errors.current_a / 3, errors.current_a),
            TEMPERATURE: celsius + noise(errors.temperature_c / 3, errors.temperature_c),
            REFERENCE_SOC: true_soc,
        }
    )

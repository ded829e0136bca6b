"""The excitation that a train of pulses gives: what a design can promise, and at what cost."""

from dataclasses import dataclass

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.health.arrays import observer_arrays
from obsdesign.health.kernel import KERNEL
from obsdesign.health.simulation import Plant, drive, samples_to_prove, usual_pulse_s
from obsdesign.health.spec import HealthModel
from obsdesign.health.table import HealthTables
from obsdesign.runtime.estimator import Estimator

_LENGTHS = (1.0, 1.0, 0.3, 0.3, 2.0, 2.0, 0.5, 0.5)  # in pulses, high and low by turns
_MEMORIES = 4
_MOST_SAMPLES = 400_000


@dataclass(frozen=True)
class Trial:
    """A cell at the reference SOC and temperature, under pulses between two currents."""

    currents_a: tuple[float, float]
    time_s: Array
    excitation: Array
    bound: Array
    information: Array  # at the end, over the square of the disturbance

    @property
    def settled(self) -> float:
        """The least excitation in the last quarter."""
        return float(self.excitation[3 * len(self.excitation) // 4 :].min())

    def time_to_s(self, excitation: float) -> float:
        """When the excitation is reached for good."""
        short = np.flatnonzero(self.excitation < excitation)
        return float(self.time_s[min(short[-1] + 1, len(self.time_s) - 1)]) if len(short) else 0.0


def try_pulses(model: HealthModel, tables: HealthTables, warm_up_s: float, share: float) -> Trial:
    """For the least-squares fit."""
    step_s = model.operation.sample_time_s
    count = int(warm_up_s / step_s + _MEMORIES / tables.adaptation.forgetting)
    return _try(Plant(model, soc=model.reference_soc, capacity=np.inf), tables, count, share)


def try_steps(model: HealthModel, tables: HealthTables, share: float) -> Trial:
    """For the proof by steps, on a cell at its end of life."""
    worn = model.health.end_of_life
    plant = Plant(model, soc=model.reference_soc, r0=worn, rc=worn, capacity=np.inf)
    return _try(plant, tables, samples_to_prove(model), share)


def _try(plant: Plant, tables: HealthTables, count: int, share: float) -> Trial:
    """Pulses that span a share of the current limits, as nearly about zero as those allow."""
    model = plant.model
    operation, step_s = model.operation, model.operation.sample_time_s
    charge_a = min(operation.max_charge_a, model.max_load_a)
    discharge_a = min(operation.max_discharge_a, model.max_load_a)
    swing_a = share * (charge_a + discharge_a)
    low_a = 0.0 - min(charge_a, max(swing_a / 2, swing_a - discharge_a))
    lengths = [max(1, round(length * usual_pulse_s(model) / step_s)) for length in _LENGTHS]
    cycle_a = np.repeat([low_a + swing_a, low_a] * (len(lengths) // 2), lengths)
    current_a = np.resize(cycle_a, min(count, _MOST_SAMPLES))
    celsius = np.full(len(current_a), model.reference_temperature_c)
    steps_s = np.full(len(current_a), step_s)
    voltage_v = drive(plant, steps_s, current_a, celsius)[1]
    # The SOC is pinned, so that the figure is that of one operating point.
    arrays = observer_arrays(tables)._replace(initial_soc_variance=0.0, soc_variance_per_s=0.0)
    arrays = arrays._replace(low_soc_per_as=0.0)
    estimator = Estimator(KERNEL, arrays._replace(capacity_ah=arrays.capacity_ah * 1e12))
    state = estimator.start(model.reference_soc)
    outputs = estimator.run(state, step_s, current_a, voltage_v[:, None], celsius)
    products = state.products[np.array([[0, 1, 3], [1, 2, 4], [3, 4, 5]])]
    return Trial(
        (low_a, low_a + swing_a),
        np.cumsum(steps_s) - step_s,
        outputs["excitation"],
        1 / outputs["excitation"] if tables.steps else outputs["resistance_ratio_bound"],
        products / outputs["voltage_rms_bound_v"][-1] ** 2,
    )

"""Run the observer on a cold cell that is worked hard and warmed, and report its worst error."""

from pathlib import Path

import numpy as np
import thermal_model as model

import obsdesign
from obsdesign.lipschitz import SystemObserver

SUBSTEPS = 10


def simulate(samples=2400):
    """Rows of the current, the coolant and the thermistor as read, and the true temperatures.

    The plant is the differential equation, with errors in the heat, the coolant and the sensor
    that push the same way and reverse every few minutes.
    """
    true_c, rows = np.array([2.0, 2.0]), []
    for sample in range(samples):
        sign = (-1) ** (sample // 170)
        current_a = (15.0, -12.0, 15.0, 0.0, 15.0)[sample // 45 % 5]
        coolant_c = min(44.0, 2 + 0.025 * sample)
        rows.append([current_a, coolant_c, true_c[1] - sign * 0.099, *true_c])
        for _ in range(SUBSTEPS):
            heat_w = model.heat_w(true_c[0], current_a) + sign * 0.23
            rates = model.RATES @ [*true_c, heat_w, coolant_c - sign * 0.18]
            true_c = true_c + model.STEP_S / SUBSTEPS * rates
    return np.array(rows)


if __name__ == "__main__":
    table, rows = obsdesign.design(Path(__file__).with_name("design.toml")), simulate()
    observer = SystemObserver(table, model.advance, model.measure, initial_state=[6.9, 2.4])
    core_c = [observer.step(inputs=row[:2], readings=row[2:3]).x[0] for row in rows]
    settled = rows[table.claim.settling_samples :]
    print(obsdesign.verify(table).summary)
    print(f"The core is up to {np.max(rows[:, 3] - rows[:, 4]):.1f} K above the surface.")
    error_k = np.abs(core_c[-len(settled) :] - settled[:, 3]).max()
    print(f"Its settled estimate is off by at most {error_k:.3f} K.")

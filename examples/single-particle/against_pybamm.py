"""Run the observer against PyBaMM's single-particle model, and set its errors beside the bound."""

import os
from pathlib import Path

import numpy as np
import particle_model as model

import obsdesign
from obsdesign.lipschitz import SystemObserver

# A first SOC, and stretches of (seconds, amperes).
PROFILES = {
    "discharge": (0.74, [(1700, 4.98), (900, 0.0)]),
    "charge": (0.26, [(3400, -2.48)]),
    "pulses": (0.7, [(40, 4.98), (15, -2.48), (5, 4.0), (120, 1.5), (60, -2.48), (90, 4.98)] * 9),
    "long swings": (0.55, [(420, 4.98), (800, -2.48)] * 3),
}


def simulate(soc, stretches):
    """Rows of the true current, voltage and SOC at each sample, from a rested cell."""
    os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
    import pybamm

    values = pybamm.ParameterValues("Chen2020")
    values["Current function [A]"] = "[input]"
    for name, electrode in (("positive", model.POSITIVE), ("negative", model.NEGATIVE)):
        key = f"Initial concentration in {name} electrode [mol.m-3]"
        values[key] = electrode.surface(soc, 0.0) * electrode.most_mol_m3
    plant = pybamm.lithium_ion.SPM()
    points = plant.default_var_pts | {"r_n": 60, "r_p": 60}
    simulation = pybamm.Simulation(
        plant, parameter_values=values, var_pts=points, submesh_types=plant.default_submesh_types
    )
    rows = []
    for seconds, current_a in stretches:
        part = simulation.step(
            seconds,
            inputs={"Current function [A]": current_a},
            t_interp=np.arange(seconds + 1.0),
            save=False,
        )
        negative = part["Average negative particle stoichiometry"].entries
        moved = (model.NEGATIVE.surface(1.0, 0.0) - negative) * model.NEGATIVE.capacity_as
        columns = [np.full(seconds + 1, current_a), part["Voltage [V]"].entries]
        rows.append(np.column_stack([*columns, 1 - moved / model.CAPACITY_AS])[:-1])
    return np.vstack(rows)


def observe(table, rows, sign):
    """The SOC's error, its bound and the region at each sample, with sensors at their limits."""
    first = np.zeros(6)
    first[0] = rows[0, 2] + sign * 0.999 * table.model.states[0].first_error
    observer = SystemObserver(table, model.advance, model.measure, initial_state=first)
    results = []
    for current_a, voltage_v, soc in rows:
        now = observer.step(inputs=[current_a - sign * 0.01], readings=[voltage_v + sign * 0.002])
        assert not now.flags
        results.append((abs(now.x[0] - soc), now.error_bounds[0], now.region))
    return np.transpose(results)


if __name__ == "__main__":
    table = obsdesign.design(Path(__file__).with_name("design.toml"))
    print(obsdesign.verify(table).summary)
    for name, profile in PROFILES.items():
        rows = simulate(*profile)
        errors = [observe(table, rows, sign)[0][table.claim.settling_samples :] for sign in (-1, 1)]
        print(f"{name}: the settled SOC is off by at most {100 * np.max(errors):.2f} points")

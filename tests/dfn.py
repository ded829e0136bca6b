"""Logs from PyBaMM's Doyle-Fuller-Newman model, which stands in for a real cell."""

import numpy as np
import pandas as pd
from logged_cell import CURRENT, REFERENCE, TIME, VOLTAGE
from other_tools import need_package

PARAMETERS = {"nmc": "Chen2020", "lfp": "Prada2013"}
_NOISE_V = 0.0005


class DfnCell:
    def __init__(self, chemistry):
        pybamm = need_package("pybamm")
        values = pybamm.ParameterValues(PARAMETERS[chemistry])
        self.capacity_ah = self._capacity_ah(pybamm, values)
        values.set_initial_state(0.99)
        # A step that reaches a cut-off would end early.
        values["Lower voltage cut-off [V]"] -= 1
        values["Upper voltage cut-off [V]"] += 1
        values["Current function [A]"] = "[input]"
        model = pybamm.lithium_ion.DFN()
        points = model.default_var_pts | {"x_n": 8, "x_s": 4, "x_p": 8}
        solver = pybamm.IDAKLUSolver(rtol=1e-4, output_variables=["Voltage [V]"])
        self._simulation = pybamm.Simulation(
            model, parameter_values=values, var_pts=points, solver=solver
        )

    @staticmethod
    def _capacity_ah(pybamm, values):
        low, high, *_ = pybamm.lithium_ion.get_min_max_stoichiometries(values)
        electrode_ah = values.evaluate(pybamm.LithiumIonParameters().n.Q_init)
        return float((high - low) * electrode_ah)

    def log(self, steps, seed):
        """From rest at SOC 0.99, for (seconds, C-rate) steps; positive discharges."""
        solution, volts = None, []
        for seconds, rate in steps:
            solution = self._simulation.step(
                float(seconds),
                t_interp=np.arange(seconds + 1.0),
                inputs={"Current function [A]": rate * self.capacity_ah},
                starting_solution=solution,
                save=False,
            )
            volts.append(solution["Voltage [V]"].entries[:seconds])
        rates = np.concatenate([np.full(seconds, rate) for seconds, rate in steps])
        noise_v = np.random.default_rng(seed).normal(0, _NOISE_V, len(rates))
        return pd.DataFrame(
            {
                TIME: np.arange(len(rates)),
                CURRENT: -rates * self.capacity_ah,
                VOLTAGE: np.concatenate(volts) + noise_v,
                REFERENCE: 0.99 - (np.cumsum(rates) - rates) / 3600,
            }
        )


def cycle(seed, peak, charging, lowest):
    """A random drive down to an SOC, with stops, then a rest, a tapering charge and a rest."""
    random, steps, soc = np.random.default_rng(seed), [(120, 0.0)], 0.99
    while soc > lowest + 0.002:
        seconds = int(random.integers(10, 120))
        rate = peak * random.choice(
            [-0.3, 0, 0.15, 0.3, 0.5, 1], p=[0.1, 0.15, 0.25, 0.25, 0.15, 0.1]
        )
        rate = max(rate, 0) if soc > 0.85 else rate
        rate = min(rate, peak / 3) if soc < 0.25 else rate
        rate = min(rate, (soc - lowest) * 3600 / seconds)
        steps.append((seconds, rate))
        soc -= seconds * rate / 3600
        if random.random() < 0.03:
            steps.append((600, 0.0))
    steps.append((900, 0.0))
    for goal, share in [(0.8, 1), (0.9, 1 / 2), (0.96, 1 / 4), (0.985, 1 / 8)]:
        steps.append((int((goal - soc) * 3600 / (charging * share)), -charging * share))
        soc = goal
    return [*steps, (900, 0.0)]

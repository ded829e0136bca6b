"""Choose the time constants, and whether the cell needs hysteresis and saturation."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from obsdesign.fitting.conditions import Conditions
from obsdesign.fitting.holdout import Fold
from obsdesign.fitting.regression import Regression, Tables
from obsdesign.fitting.states import Form

# The fixed claim waits several times the slowest time constant for unknown first states to fade.
_LONGEST_TAU_S = 250.0
_FIRST_TAU_S = (3.0, 25.0, _LONGEST_TAU_S)
_LEAST_TAU_RATIO = 2.5
_CHARGE_SHARES = (0.01, 0.1, 0.2)  # least, first and most, of the capacity
# The share of the held-out squared error that must go. Hysteresis also costs in the fixed claim.
_FOR_HYSTERESIS, _FOR_SATURATION, _FOR_A_TERM = 0.3, 0.08, 0.005
_NOTABLE_GAP_V, _NEGLIGIBLE_GAP_V = 0.005, 0.002
_FACTORS, _LEAST_GAIN = (2.0, 1.4, 1.15), 0.005


class Search:
    """Hysteresis and saturation are judged on held-out rows, and the time constants on all."""

    def __init__(self, regression: Regression, conditions: Conditions, folds: list[Fold]) -> None:
        self._regression, self._conditions = regression, conditions
        self._costs: dict[Form, float] = {}
        self._held_out_costs: dict[Form, float] = {}
        # A trial over temperature has several times the unknowns.
        self._thorough = len(conditions.temperatures_c) == 1
        origins = regression.origins
        self._folds = [(f.left_out[origins], f.decides[origins]) for f in folds if f.decides.any()]

    def best(self) -> Form:
        capacity_ah = self._conditions.capacity_ah
        tau_s = np.maximum(_FIRST_TAU_S, self._conditions.step_s * 3.0 ** np.arange(3))
        kept_s = [tau for tau in tau_s.tolist() if tau <= max(_LONGEST_TAU_S, tau_s[0])]
        form = Form(tuple(kept_s), charge_ah=float(f"{_CHARGE_SHARES[1] * capacity_ah:.3g}"))
        for _ in range(3):
            self._reweigh(form)
        form = self._refined(self._saturated(form), _FACTORS[:1])
        gap_v = float(np.median(self._reweigh(form).values[1]))
        if gap_v < _NEGLIGIBLE_GAP_V or not self._needs_hysteresis(form):
            form = replace(form, charge_ah=None)
            self._reweigh(form)
        form = self._without_idle_terms(self._refined(form, _FACTORS[1:]))
        self._reweigh(form)
        return form

    def _saturated(self, form: Form) -> Form:
        """Charge transfer saturates the fastest term, and a change of phase the slower ones."""
        terms, capacity_ah = range(len(form.tau_s)), self._conditions.capacity_ah
        trials = [
            replace(form, saturating=frozenset(which), saturation_a=float(f"{at_a:.3g}"))
            for which, at_a in ((terms[:1], 2 * capacity_ah), (terms[1:], capacity_ah / 2))
            if which
        ]
        trial = min(trials, key=self._held_out_cost, default=form)
        if not self._helps(trial, form, _FOR_SATURATION):
            return form
        others = [replace(trial, saturation_a=factor * trial.saturation_a) for factor in (0.5, 2)]
        return min([trial, *others], key=self._held_out_cost)

    def _needs_hysteresis(self, form: Form) -> bool:
        # Logs that never charge cannot refute what a slow test shows.
        stated_v = float(np.median(self._regression.stated_gap_v()))
        if stated_v > _NOTABLE_GAP_V and not self._conditions.has_charge:
            return True
        return self._helps(form, replace(form, charge_ah=None), _FOR_HYSTERESIS)

    def _without_idle_terms(self, form: Form) -> Form:
        if not form.tau_s:
            return form
        trial = min(map(form.without, range(len(form.tau_s))), key=self._cost)
        # Two terms may share the work of one, which then lies between them.
        if self._cost(trial) < 1.1 * self._cost(form) or self._thorough:
            trial = self._refined(trial, _FACTORS[1:])
        is_idle = (1 - _FOR_A_TERM) * self._cost(trial) < self._cost(form)
        return self._without_idle_terms(trial) if is_idle else form

    def _helps(self, richer: Form, plainer: Form, share: float) -> bool:
        return self._held_out_cost(richer) < (1 - share) * self._held_out_cost(plainer)

    def _held_out_cost(self, form: Form) -> float:
        if form not in self._held_out_costs:
            problem, total = self._regression.problem(form), 0.0
            for left_out, judged in self._folds:
                misses_v = problem.misses(problem.solution_without(left_out))
                total += float(problem.weights[judged] @ misses_v[judged] ** 2)
            self._held_out_costs[form] = total
        return self._held_out_costs[form]

    def _cost(self, form: Form) -> float:
        if form not in self._costs:
            self._costs[form] = self._regression.problem(form).cost()
        return self._costs[form]

    def _reweigh(self, form: Form) -> Tables:
        self._costs.clear()
        self._held_out_costs.clear()
        return self._regression.reweigh(form)

    def _refined(self, form: Form, factors: tuple[float, ...]) -> Form:
        """Move one number at a time, by ever smaller factors, while that lowers the cost."""
        for factor in factors:
            for _ in range(10 if self._thorough else 3):
                start = form
                for index in range(1 + len(form.tau_s)):
                    for trial in self._neighbours(form, index, factor):
                        if self._cost(trial) < (1 - _LEAST_GAIN) * self._cost(form):
                            form = trial
                            break
                if form == start:
                    break
        return form

    def _neighbours(self, form: Form, index: int, factor: float) -> Iterator[Form]:
        """With the hysteresis's charge (index 0) or a time constant moved."""
        capacity_ah, taus_s = self._conditions.capacity_ah, form.tau_s

        def moved(value: float, least: float, most: float) -> set[float]:
            trials = np.clip([value / factor, value * factor], least, max(least, most))
            return {float(f"{trial:.3g}") for trial in trials} - {value}

        if index == 0 and form.charge_ah is not None:
            least, _, most = (share * capacity_ah for share in _CHARGE_SHARES)
            yield from (replace(form, charge_ah=ah) for ah in moved(form.charge_ah, least, most))
        elif index > 0:
            faster, slower = taus_s[: index - 1], taus_s[index:]
            least = _LEAST_TAU_RATIO * faster[-1] if faster else self._conditions.step_s / 2
            most = slower[0] / _LEAST_TAU_RATIO if slower else _LONGEST_TAU_S
            for tau_s in moved(taus_s[index - 1], max(least, 1e-3), most):
                yield replace(form, tau_s=(*faster, tau_s, *slower))

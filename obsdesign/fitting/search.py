"""Choose the time constants, and whether the cell needs hysteresis and saturation."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from obsdesign.fitting.conditions import Conditions
from obsdesign.fitting.holdout import Fold
from obsdesign.fitting.regression import Regression
from obsdesign.fitting.states import Form

# The fixed claim waits several times the slowest time constant for unknown first states to fade.
_LONGEST_TAU_S = 250.0
_FIRST_TAU_S = {
    0: (),
    1: (30.0,),
    2: (8.0, 100.0),
    3: (3.0, 25.0, 250.0),
    4: (2.0, 10.0, 50.0, 250.0),
}
_LEAST_TAU_RATIO = 2.5
_CHARGE_SHARES = (0.01, 0.1, 0.2)  # least, first and most, of the capacity
_SATURATION_RATES = (0.1, 1.0, 10.0)  # likewise, as C-rates
# The share of the held-out squared error that must go. Hysteresis also costs in the fixed claim.
_FOR_HYSTERESIS, _FOR_SATURATION, _FOR_A_TERM = 0.3, 0.08, 0.02
_NOTABLE_GAP_V, _NEGLIGIBLE_GAP_V = 0.005, 0.002
_FACTORS, _MOST_MOVES, _LEAST_GAIN = (2.0, 1.4, 1.15), 3, 0.005


class Search:
    """The form of the cell is judged on held-out rows, and its numbers on all."""

    def __init__(self, regression: Regression, conditions: Conditions, folds: list[Fold]) -> None:
        self._regression, self._conditions = regression, conditions
        origins = regression.origins
        self._folds = [(f.left_out[origins], f.decides[origins]) for f in folds if f.decides.any()]

    def best(self, terms: int) -> Form:
        regression, capacity_ah = self._regression, self._conditions.capacity_ah
        tau_s = np.maximum(_FIRST_TAU_S[terms], self._conditions.step_s * 3.0 ** np.arange(terms))
        kept_s = [tau for tau in tau_s.tolist() if tau <= max(_LONGEST_TAU_S, tau_s[0])]
        form = Form(tuple(kept_s), 0, _SATURATION_RATES[1] * capacity_ah)
        form = replace(form, charge_ah=_CHARGE_SHARES[1] * capacity_ah)
        for _ in range(3):
            regression.reweigh(form)
        saturated = [replace(form, saturating=count) for count in range(1, len(form.tau_s) + 1)]
        if saturated:
            trial = self._refined(
                min(saturated, key=self._cost), _FACTORS[:1], saturation_only=True
            )
            form = trial if self._helps(trial, form, _FOR_SATURATION) else form
        form = self._refined(form, _FACTORS[:1])
        gap_v = float(np.median(regression.reweigh(form).values[1]))
        if gap_v < _NEGLIGIBLE_GAP_V or not self._needs_hysteresis(form):
            form = replace(form, charge_ah=None)
            regression.reweigh(form)
        form = self._without_idle_terms(self._refined(form, _FACTORS[1:]))
        regression.reweigh(form)
        return form

    def _needs_hysteresis(self, form: Form) -> bool:
        # Logs that never charge cannot refute what a slow test shows.
        stated_v = float(np.median(self._regression.stated_gap_v()))
        if stated_v > _NOTABLE_GAP_V and not self._conditions.has_charge:
            return True
        return self._helps(form, replace(form, charge_ah=None), _FOR_HYSTERESIS)

    def _without_idle_terms(self, form: Form) -> Form:
        if not form.tau_s:
            return form
        fewer = [
            replace(
                form,
                tau_s=form.tau_s[:index] + form.tau_s[index + 1 :],
                saturating=form.saturating - (index < form.saturating),
            )
            for index in range(len(form.tau_s))
        ]
        trial = min(fewer, key=self._cost)
        if self._cost(trial) > 2 * self._cost(form):
            return form
        trial = self._refined(trial, _FACTORS[1:])
        return form if self._helps(form, trial, _FOR_A_TERM) else self._without_idle_terms(trial)

    def _helps(self, richer: Form, plainer: Form, share: float) -> bool:
        return self._held_out_cost(richer) < (1 - share) * self._held_out_cost(plainer)

    def _held_out_cost(self, form: Form) -> float:
        problem, total = self._regression.problem(form), 0.0
        for left_out, judged in self._folds:
            total += problem.weights[judged] @ problem.misses(problem.solve(left_out))[judged] ** 2
        return total

    def _cost(self, form: Form) -> float:
        return self._regression.problem(form).cost()

    def _refined(
        self, form: Form, factors: tuple[float, ...], *, saturation_only: bool = False
    ) -> Form:
        """Move one number at a time, by ever smaller factors, while that lowers the cost."""
        costs = {form: self._cost(form)}
        for factor in factors:
            for _ in range(_MOST_MOVES):
                start = form
                for index in range(1 if saturation_only else 2 + len(form.tau_s)):
                    for trial in self._neighbours(form, index, factor):
                        costs[trial] = costs.get(trial) or self._cost(trial)
                        if costs[trial] < (1 - _LEAST_GAIN) * costs[form]:
                            form = trial
                            break
                if form == start:
                    break
        return form

    def _neighbours(self, form: Form, index: int, factor: float) -> Iterator[Form]:
        """With the saturation (0), the hysteresis's charge (1) or a time constant moved."""
        capacity_ah, taus_s = self._conditions.capacity_ah, form.tau_s

        def moved(value: float, least: float, most: float) -> set[float]:
            trials = np.clip([value / factor, value * factor], least, max(least, most))
            return {float(f"{trial:.3g}") for trial in trials} - {value}

        if index == 0 and form.saturating:
            least, _, most = (rate * capacity_ah for rate in _SATURATION_RATES)
            yield from (
                replace(form, saturation_a=a) for a in moved(form.saturation_a, least, most)
            )
        elif index == 1 and form.charge_ah is not None:
            least, _, most = (share * capacity_ah for share in _CHARGE_SHARES)
            yield from (replace(form, charge_ah=ah) for ah in moved(form.charge_ah, least, most))
        elif index >= 2:
            faster, slower = taus_s[: index - 2], taus_s[index - 1 :]
            least = _LEAST_TAU_RATIO * faster[-1] if faster else self._conditions.step_s / 2
            most = slower[0] / _LEAST_TAU_RATIO if slower else _LONGEST_TAU_S
            for tau_s in moved(taus_s[index - 2], max(least, 1e-3), most):
                yield replace(form, tau_s=(*faster, tau_s, *slower))

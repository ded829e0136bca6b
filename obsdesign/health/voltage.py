"""What holds without any excitation: the warm-up, and theorem 2's bounds on the voltage error."""

from dataclasses import dataclass

import numpy as np
from flint import arb

from obsdesign.core.arrays import Array
from obsdesign.health.disturbances import UP, LeastDisturbances
from obsdesign.health.table import DisturbanceBounds
from obsdesign.model.enclosures import decay_factor, upper

DAMPING = 2.0**-14  # of the information's own diagonal, so that float32 can invert it


@dataclass(frozen=True)
class VoltageBounds:
    """Bounds on the voltage error, from the stored disturbance bounds that the runtime uses."""

    least: LeastDisturbances
    stored: DisturbanceBounds

    @property
    def _peak_a(self) -> float:
        return float(np.abs(self.least.model.measured_current_range_a).max())

    @property
    def _swing_a(self) -> float:
        return float(np.ptp(self.least.model.measured_current_range_a))

    @property
    def _rc_swing_v(self) -> Array:
        return np.asarray(
            self._swing_a * np.array([max(row) for row in self.least.lookup.rc_r_ohm])
        )

    @property
    def _lag_gap(self) -> float:
        """The widest gap between the slow and the fast lag's step responses."""
        slow, fast = self.least.adaptation.rate_factors
        if slow == fast:
            return 0.0
        ratio = arb(fast) / slow
        return upper((1 - 1 / ratio) * (-ratio.log() / (ratio - 1)).exp())

    @property
    def settled_rc_v(self) -> Array:
        """Per pair, where the bound on its voltage's error settles, whatever the current does."""
        stored = self.stored
        misread_v = self._peak_a * np.array([max(row) for row in stored.rc_ohm])
        shares = np.array(stored.rc_bend) + stored.rc_spread * self._lag_gap
        return np.asarray(UP * (misread_v + np.array(stored.rc_v) + shares * self._rc_swing_v))

    def rc_error_v(self, time_s: float) -> float:
        """Bound the weighted RC errors that the gate tests, after this long without a fault."""
        adaptation = self.least.adaptation
        slow, most = adaptation.rate_factors[0], adaptation.factor_ranges[1][1]
        first_v = np.array(self.stored.rc_peak_v) + most * self._rc_swing_v
        left = [decay_factor(time_s * slow, tau_s)[1] for tau_s in self.least.lookup.rc_tau_s]
        return UP * float((self.settled_rc_v + first_v * left) @ np.array(adaptation.rc_weights))

    @property
    def passed_shares(self) -> Array:
        """Per pair, what the filter lets through of a voltage that drives it steadily."""
        adaptation, longest_s = self.least.adaptation, self.least.step_range_s[1]
        moved = longest_s * adaptation.rate_factors[1] / np.array(self.least.lookup.rc_tau_s)
        return np.asarray(np.minimum(1.0, moved) / adaptation.filter_share)

    @property
    def regressors_v(self) -> Array:
        """The largest size of each filtered regressor."""
        passed = np.minimum(1.0, self.passed_shares)
        return np.array(
            [
                self.least.largest_r0_ohm * self._swing_a,
                self._rc_swing_v @ passed,
                self._rc_swing_v @ np.minimum(passed, self._lag_gap),
            ]
        )

    @property
    def _disturbance_v(self) -> float:
        """The largest filtered disturbance at any sample that is learnt from."""
        stored, adaptation = self.stored, self.least.adaptation
        bounded_v = stored.voltage_v + np.max(stored.r0_ohm) * self._peak_a
        weights = np.array(adaptation.rc_weights)
        passed = np.where(weights < 1, self.passed_shares, 0.0)
        # At the present sample only the unfiltered pairs count; at earlier ones, either kind.
        now = np.max(1 / weights, where=weights >= 1, initial=0.0)
        per_gate = now + np.max(passed / weights, initial=now)
        rc_v = per_gate * adaptation.gate_v + passed @ self.settled_rc_v
        ocv_v_per_s = max(stored.ocv_v_per_as) * self._peak_a + stored.ocv_v_per_s
        ocv_v = ocv_v_per_s * self.least.step_range_s[1] / adaptation.filter_share
        return float(2 * bounded_v + rc_v + ocv_v + stored.drift_v)

    @property
    def _widths(self) -> Array:
        return np.asarray(np.ptp(self.least.adaptation.factor_ranges, axis=1))

    @property
    def error_v(self) -> float:
        return UP * (float(self.regressors_v @ self._widths) + self._disturbance_v)

    @property
    def rms_v(self) -> float:
        pull_v2 = self.least.adaptation.prior_v2 + DAMPING * self.regressors_v**2
        return UP * float(np.sqrt(self._disturbance_v**2 + pull_v2 @ self._widths**2))

    @property
    def largest_excitation(self) -> float:
        """No run can exceed this: R0's largest signal over the least disturbance, or its range."""
        least_v = self.stored.filter_gain * self.stored.voltage_v
        from_data = self.regressors_v[0] / least_v
        from_range = 2 / self._widths[0]
        return UP * float(max(from_data, from_range)) / self.least.adaptation.ratio_weights[0]

    @property
    def readings_v(self) -> tuple[float, float]:
        """The lowest and the highest voltage that the assumptions allow."""
        least, model = self.least, self.least.model
        knots = np.clip(least.lookup.soc, *model.cell.soc_range)
        rest_v = np.array([np.interp(knots, least.lookup.soc, r) for r in least.lookup.outputs[0]])
        r0_ohm = model.health.resistance_range[1] * least.largest_r0_ohm
        spread_v = least.voltage_v + float(least.rc_peak_v.sum()) + 1e-9
        return (
            float(rest_v.min()) - r0_ohm * model.operation.max_discharge_a - spread_v,
            float(rest_v.max()) + r0_ohm * model.operation.max_charge_a + spread_v,
        )

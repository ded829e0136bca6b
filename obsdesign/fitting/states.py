"""What drives each table of the full model along the logs: 1, `h`, `-I` and each `-i_k`."""

from dataclasses import dataclass, replace

import numpy as np

from obsdesign.cell.response import relaxed
from obsdesign.core.arrays import Array
from obsdesign.fitting.samples import Samples
from obsdesign.model.cell import Polarisation


@dataclass(frozen=True)
class Form:
    """The parameters in which the voltage is not linear."""

    tau_s: tuple[float, ...]
    saturating: frozenset[int] = frozenset()  # which of the terms
    saturation_a: float = 1.0
    charge_ah: float | None = None  # None without hysteresis

    @property
    def terms(self) -> list[Polarisation]:
        """Each with a resistance of 1 ohm."""
        return [
            Polarisation(
                r_ohm=1.0,
                tau_s=tau_s,
                saturation_a=self.saturation_a if index in self.saturating else None,
            )
            for index, tau_s in enumerate(self.tau_s)
        ]

    def without(self, term: int) -> "Form":
        saturating = frozenset(i - (i > term) for i in self.saturating - {term})
        tau_s = self.tau_s[:term] + self.tau_s[term + 1 :]
        return replace(self, tau_s=tau_s, saturating=saturating)


class States:
    """Each log starts with no polarisation; `unknown_a` says how far that may be wrong."""

    def __init__(self, samples: Samples, capacity_ah: float) -> None:
        self._samples = samples
        self._steps_s = np.append(samples.elapsed_s[1:], np.inf)
        self._last = self._steps_s == np.inf
        out_ah = samples.current_a * np.where(self._last, 0.0, self._steps_s) / 3600
        unlogged = np.append(samples.since_unknown_s[1:] == 0, False)
        self._out_ah = np.where(unlogged, -np.diff(samples.soc, append=0) * capacity_ah, out_ah)

    def filtered_a(self, term: Polarisation) -> Array:
        targets_a = np.where(self._last, 0.0, term.saturated_a(self._samples.current_a))
        return relaxed(targets_a, self._steps_s / term.tau_s)

    def unknown_a(self, term: Polarisation) -> Array:
        """What may be left of a polarisation that was built up before the rows."""
        largest_a = term.saturated_a(np.abs(self._samples.current_a).max())
        return np.asarray(largest_a * np.exp(-self._samples.since_unknown_s / term.tau_s))

    def hysteresis(self, charge_ah: float, first: Array) -> Array:
        """`h` at each row, given its `first` value in each log."""
        targets, moved = -np.sign(self._out_ah), np.abs(self._out_ah) / charge_ah
        targets[self._last], moved[self._last] = np.roll(first, -1), np.inf
        return relaxed(targets, moved, first[0])

    def drivers(self, form: Form, first_h: Array) -> list[Array]:
        ones = np.ones(len(self._samples))
        h = 0 * ones if form.charge_ah is None else self.hysteresis(form.charge_ah, first_h)
        return [ones, h, -self._samples.current_a, *(-self.filtered_a(t) for t in form.terms)]

"""Error bounds and noise from held-out errors, and how much of each log they cover."""

import math
from dataclasses import dataclass

import numpy as np

from obsdesign.cell.synthesis.tuning import HALF_GAIN_IN_NOISES
from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.core.formats import round_up
from obsdesign.fitting.holdout import HeldOut, Mask
from obsdesign.fitting.request import USUAL_COVERAGE
from obsdesign.fitting.samples import Samples

_FEWEST_JUDGED = 50


@dataclass(frozen=True)
class Spread:
    """One output's held-out errors, in one log or in all."""

    output: str
    part: str  # a log, or all of them
    samples: int
    rms: float
    largest: float
    bound: float
    coverage: float  # the share of the samples within `bound`
    whole_log_share: float  # the share judged with their whole log left out


class Residuals:
    """Samples under load and long rests are judged apart, so that neither pads the other."""

    def __init__(self, samples: Samples, held: HeldOut, soc_range: tuple[float, float]) -> None:
        self._samples, self._held = samples, held
        low, high = soc_range
        self._inside = (samples.soc >= low) & (samples.soc <= high + 1e-9)

    def judged(self, output: int, *, active: bool = True) -> Mask:
        known = np.isfinite(self._held.errors[:, output])
        return np.asarray(self._inside & known & (self._samples.active == active))

    def errors(self, output: int) -> Array:
        return self._held.errors[:, output]

    def bound(self, output: int, name: str, coverage: float) -> float:
        sizes = np.abs(self.errors(output)[self.judged(output)])
        if len(sizes) < _FEWEST_JUDGED:
            raise InputError(
                f"Only {len(sizes)} {name} samples under load could be left out of the fit and "
                f"predicted, and an error bound needs {_FEWEST_JUDGED}; give more or longer logs."
            )
        # A perfect log must not claim more than the tables' own digits hold.
        least = 1e-5 * float(np.nanmax(np.abs(self._samples.outputs[:, output]))) or 1e-12
        at_rest = np.abs(self.errors(output)[self.judged(output, active=False)])
        needed = [np.quantile(s, coverage, method="higher") for s in (sizes, at_rest) if len(s)]
        return round_up(max(least, *map(float, needed)), 2)

    def noise(self, output: int, drop_v: Array | None = None) -> float:
        """The RMS error on stretches left out, with outliers cut to the usual bound.

        Given the voltage drop, each sample counts in step with the observer's gain scale.
        """
        bound = self.bound(output, "judged", USUAL_COVERAGE)
        errors, least = self._held.within_logs[:, output], 0.01 * bound
        rows = self.judged(output) & np.isfinite(errors)
        squares = np.minimum(errors[rows] ** 2, bound**2)
        load_v = 0.0 if drop_v is None else drop_v[rows] / HALF_GAIN_IN_NOISES
        noise = max(least, math.sqrt(squares.mean()))
        for _ in range(20):
            weights = np.broadcast_to(1 / (noise**2 + load_v**2), squares.shape)
            noise = max(least, math.sqrt(np.average(squares, weights=weights)))
        return round_up(noise, 2)

    def spreads(self, output: int, name: str, bound: float, logs: list[str]) -> list[Spread]:
        """Under load in all logs, then in each that has judged samples; then the rests."""
        judged = self.judged(output)
        groups = [("all under load", judged)]
        groups += [(log, judged & (self._samples.log == index)) for index, log in enumerate(logs)]
        groups.append(("all long rests", self.judged(output, active=False)))
        return [
            Spread(
                output=name,
                part=part,
                samples=len(sizes),
                rms=float(np.sqrt(np.mean(sizes**2))),
                largest=float(sizes.max()),
                bound=bound,
                coverage=float(np.mean(sizes <= bound)),
                whole_log_share=float(self._held.by_other_logs[rows].mean()),
            )
            for part, rows in groups
            if len(sizes := np.abs(self.errors(output)[rows]))
        ]

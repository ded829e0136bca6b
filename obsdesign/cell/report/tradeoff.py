"""What a shorter settling time costs in proved error."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Real

from obsdesign.cell.design import design, prepare
from obsdesign.cell.sources import SpecSource, as_spec, changed
from obsdesign.cell.spec import Spec
from obsdesign.cell.table import Bound, Claim, GainTable
from obsdesign.core.display import Displayed
from obsdesign.core.errors import InputError, NoCertificateError
from obsdesign.core.formats import duration
from obsdesign.model.floor import find_floor
from obsdesign.model.lookup import build_lookup

_SHARES_OF_OWN_TIME = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 2)


@dataclass(frozen=True)
class TradeOffPoint:
    """The verified gain table for one settling time, or the reason why there is none."""

    settling_time_s: float
    table: GainTable | None
    refusal: str = ""

    @property
    def soc_error_bound(self) -> float | None:
        """From this time on, and so without full charges."""
        return None if self.table is None else _earliest(self.table).soc_error_bound

    @property
    def remark(self) -> str:
        """The refusal, or the light load that the bound assumes: it may differ between points."""
        interval = self.table.observer.interval if self.table else None
        if interval is None or interval.light_load is None:
            return self.refusal
        light = interval.light_load
        return f"if the load eases to {light.current_a:.4g} A every {duration(light.every_s)}"


@dataclass(frozen=True)
class TradeOff(Displayed):
    """One design per settling time, the shortest first."""

    points: tuple[TradeOffPoint, ...]
    floor: float


def trade_off(
    spec: SpecSource,
    settling_times_s: Iterable[float] | None = None,
    *,
    progress: Callable[[str], None] | None = None,
) -> TradeOff:
    """Design and verify an observer for each settling time.

    Parameters
    ----------
    spec : Spec or path
        A single cell's spec, or its design file.
    settling_times_s : iterable of float, optional
        In s. By default they run from a sixteenth of the spec's own settling time to twice that.
    progress : callable, optional
        Called with a line of text at each step.

    Returns
    -------
    TradeOff
        Its `points`, the shortest time first, each have `settling_time_s`, `soc_error_bound` and
        `table`. Where nothing can be proved, the last two are None and `refusal` says why.

    Raises
    ------
    InputError
        If the spec or a time is unusable.
    NoCertificateError
        If no times are given, and the spec itself has no proved bound.

    Examples
    --------
    With `spec` from `help(obsdesign)`:

    >>> import obsdesign
    >>> fast, slow = obsdesign.trade_off(spec, [30, 300]).points
    >>> slow.soc_error_bound < fast.soc_error_bound
    True
    """
    spec, points = as_spec(spec), []
    if settling_times_s is None:
        table = design(prepare(spec))
        own_s = _earliest(table).settling_time_s
        if own_s is None:
            raise NoCertificateError(
                "This method proves no bound here, so there is nothing to trade. Use the lmi "
                "method."
            )
        points.append(TradeOffPoint(own_s, table))
        own_s = own_s or 100 * spec.operation.sample_time_s
        settling_times_s = [float(f"{share * own_s:.2g}") for share in _SHARES_OF_OWN_TIME]
    for time_s in _checked(settling_times_s):
        if progress is not None:
            progress(f"Designing for {duration(time_s)}")
        points.append(_point(spec, time_s))
    points.sort(key=lambda point: point.settling_time_s)
    return TradeOff(tuple(points), find_floor(spec, build_lookup(spec)).worst)


def _earliest(table: GainTable) -> Bound | Claim:
    """The claim that design.settling_time_s is about."""
    return table.claim.without_full_charge or table.claim


def _checked(times_s: Iterable[float]) -> list[float]:
    times = list(times_s) if isinstance(times_s, Iterable) else []
    if not times or not all(isinstance(t, Real) and 0 < float(t) < math.inf for t in times):
        raise InputError("settling_times_s: give a list of one or more positive numbers.")
    return sorted(set(map(float, times)))


def _point(spec: Spec, time_s: float) -> TradeOffPoint:
    spec = prepare(changed(spec, design={"settling_time_s": time_s}))
    try:
        return TradeOffPoint(time_s, design(spec))
    except NoCertificateError as error:
        return TradeOffPoint(time_s, None, str(error))

"""What one log shows about one premise or bound."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from obsdesign.cell.validation.samples import Samples
from obsdesign.core.arrays import Array
from obsdesign.core.formats import round_up

Status = Literal["holds", "broken", "not tested"]


@dataclass(frozen=True)
class Finding:
    """`used` is the share of its limit that the worst place takes; the last four say where."""

    log: str
    check: str
    status: Status
    detail: str
    mend: str = ""
    used: float | None = None
    excess: float | None = None  # beyond the limit, in `unit`
    unit: str = ""
    broken_samples: int = 0
    first_time_s: float | None = None
    time_s: float | None = None
    soc: float | None = None
    temperature_c: float | None = None
    load_a: float | None = None

    @property
    def place(self) -> str:
        parts = [
            (self.time_s, "{:.10g} s"),
            (self.soc, "SOC {:.3f}"),
            (self.temperature_c, "{:.1f} degC"),
            (self.load_a, "load {:.3g} A"),
        ]
        return ", ".join(form.format(value) for value, form in parts if value is not None)

    @property
    def used_text(self) -> str:
        """What is broken never shows as 100 %."""
        if self.used is None:
            return ""
        if self.used >= 10:
            return f"{self.used:.3g} x"
        percent = round(100 * self.used)
        return f"{max(percent, 101) if self.status == 'broken' else percent} %"

    def describe(self) -> str:
        """The detail, and for what is broken, where."""
        if self.status != "broken":
            return self.detail
        worst = f"{self.detail} The worst is at {self.place}."
        if self.broken_samples < 2:
            return worst
        return f"{worst} It fails {self.broken_samples} times, first at {self.first_time_s:.10g} s."


def not_tested(samples: Samples, check: str, reason: str) -> Finding:
    return Finding(samples.name, check, "not tested", reason)


def worst_row(values: Array) -> int:
    return int(np.nanargmax(values))


def judged(
    samples: Samples,
    check: str,
    excess: Array,
    unit: str,
    *,
    detail: str,
    mend: str,
    used: Array | None = None,
    load_a: Array | None = None,
) -> Finding:
    """Broken if any excess is positive. Each array has a value per sample, or NaN for none.

    The worst place is where `used` is largest, or the excess if there is no `used`.
    """
    row, broken = worst_row(excess if used is None else used), np.flatnonzero(excess > 0)
    finding = Finding(
        samples.name,
        check,
        "holds",
        detail,
        used=None if used is None else _finite(max(used[row], 0.0)),
        unit=unit,
        time_s=float(samples.time_s[row]),
        soc=float(samples.soc[row]),
        temperature_c=_finite(samples.temperature_c[row]),
        load_a=_finite(abs(samples.log.current_a[row]) if load_a is None else load_a[row]),
    )
    if len(broken) == 0:
        return finding
    return replace(
        finding,
        status="broken",
        mend=mend,
        excess=float(excess[row]),
        broken_samples=len(broken),
        first_time_s=float(samples.time_s[broken[0]]),
    )


def share(amount: Array, limit: Array | float) -> Array:
    """Of a limit of zero, nothing takes no share and anything else an infinite one."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(amount == 0, 0.0, amount / limit)


def by_last_sample(samples: Samples, per_block: Array) -> Array:
    """A value per block, placed at the block's last sample."""
    return np.concatenate([np.full(len(samples) - len(per_block), np.nan), per_block])


def at_least(value: float) -> str:
    return f"at least {round_up(float(value)):g}"


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None

"""A finished sweep, and the loosest points in it that meet the target."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from obsdesign.core.display import Displayed
from obsdesign.core.formats import duration, points
from obsdesign.reports.wording import count
from obsdesign.sweeps.changes import is_tolerance
from obsdesign.sweeps.job import Status
from obsdesign.sweeps.values import is_number, show

DESIGN = "design"
WITHOUT_FULL_CHARGE = "soc_error_bound_without_full_charge"
_UNDECIDED = ("invalid", "failed")


@dataclass(frozen=True)
class SweepPoint:
    """One design of a sweep. If it is verified, `path` is its table; if not, `message` says why."""

    design: str
    values: dict[str, Any]
    status: Status
    message: str
    figures: dict[str, float]
    path: Path | None

    @property
    def soc_error_bound(self) -> float | None:
        return self.figures.get("soc_error_bound")

    def at(self, key: str) -> Any:
        return self.design if key == DESIGN else self.values[key]

    def describe(self, keys: list[str]) -> str:
        return ", ".join(self.design if k == DESIGN else f"{k} = {show(self.at(k))}" for k in keys)


@dataclass(frozen=True)
class Sweep(Displayed):
    """One point per design and combination of values. `reused` of them were stored already."""

    points: tuple[SweepPoint, ...] = field(repr=False)
    axes: dict[str, list[Any]]
    target: float | None
    folder: Path
    reused: int = 0
    redone: int = 0

    @property
    def varied(self) -> list[str]:
        """The keys with several values; "design" is one of them if there are several designs."""
        several = len({point.design for point in self.points}) > 1
        keys = [key for key, values in self.axes.items() if len(values) > 1]
        return [DESIGN, *keys] if several else keys

    @property
    def tolerances(self) -> list[str]:
        """The varied keys in which a larger value is a looser one."""
        ordered = [key for key in self.varied if is_tolerance(key)]
        return [key for key in ordered if all(map(is_number, self.axes[key]))]

    def meets(self, point: SweepPoint) -> bool:
        bound = point.soc_error_bound
        return self.target is not None and bound is not None and bound <= self.target

    @property
    def loosest(self) -> list[SweepPoint]:
        """The points that meet the target, with no other that does and is as loose in every key."""
        return [point for group in self._groups().values() for point in self._loosest(group)]

    @property
    def answer(self) -> str:
        """What the sweep found, in a few lines."""
        statuses = [point.status for point in self.points]
        kinds = {"verified": "verified", "no certificate": "with no certificate"}
        tally = [
            f"{statuses.count(s)} {kinds.get(s, s)}" for s in dict.fromkeys(sorted(statuses)[::-1])
        ]
        lines = [f"{count(len(statuses), 'design')}: {', '.join(tally)}."]
        if self.target is not None:
            lines += self._target_lines(f"{100 * self.target:.12g} points")
        if "failed" in statuses:
            lines.append("Designs that failed show nothing either way; run again to retry them.")
        return "\n".join(lines)

    def rows(self) -> list[dict[str, Any]]:
        """The summary table, with SOC as a fraction and each table's path within the folder."""
        names = ["soc_error_bound", "settling_time_s"]
        names = list(dict.fromkeys(names + [name for p in self.points for name in p.figures]))
        loosest = set(map(id, self.loosest))
        rows = []
        for point in self.points:
            row: dict[str, Any] = {DESIGN: point.design}
            for key, value in point.values.items():
                row[key] = show(value) if isinstance(value, list | dict) else value
            row["status"] = point.status
            row |= {name: point.figures.get(name) for name in names if name not in point.values}
            if self.target is not None:
                row |= {"meets_target": self.meets(point), "loosest": id(point) in loosest}
            table = point.path.relative_to(self.folder).as_posix() if point.path else ""
            rows.append(row | {"table": table, "message": point.message})
        return rows

    def _groups(self) -> dict[str, list[SweepPoint]]:
        """The points that differ in their tolerances only, by what they have in common."""
        others, groups = [k for k in self.varied if k not in self.tolerances], defaultdict(list)
        for point in self.points:
            groups[point.describe(others)].append(point)
        return groups

    def _loosest(self, group: list[SweepPoint]) -> list[SweepPoint]:
        keys = self.tolerances
        found: list[SweepPoint] = []
        # In this order, a point comes after every one that is looser than it.
        for point in sorted(filter(self.meets, group), key=lambda p: [-p.at(k) for k in keys]):
            if not any(_covers(other, point, keys) for other in found):
                found.append(point)
        return found[::-1]

    def _target_lines(self, target: str) -> list[str]:
        keys = self.tolerances
        if not any(map(self.meets, self.points)):
            return [f"No design meets {target}. {_best(list(self.points), self.varied)}"]
        lines = [f"The loosest values that meet {target}:" if keys else f"Against {target}:"]
        for name, group in self._groups().items():
            start, loosest = f"  {name}: " if name else "  ", self._loosest(group)
            for point in loosest:
                lines.append(f"{start}{point.describe(keys) or 'met'} ({_claim(point)})")
            if all(point.status in _UNDECIDED for point in group):
                lines.append(f"{start}not designed")
            elif not loosest:
                lines.append(f"{start}{'none' if keys else 'missed'}. {_best(group, keys)}")
            misses = [p for p in group if not self.meets(p) and p.status not in _UNDECIDED]
            for gap in [p for p in misses if any(_covers(o, p, keys) for o in loosest)][:1]:
                lines.append(f"{start}but the tighter {gap.describe(keys)} does not meet it.")
        return lines


def _covers(point: SweepPoint, other: SweepPoint, keys: list[str]) -> bool:
    return all(point.at(key) >= other.at(key) for key in keys)


def _claim(point: SweepPoint) -> str:
    start = point.figures.get("initial_soc_error", 1.0)
    settling_s = point.figures.get("settling_time_s", 0.0)
    text = f"{points(point.soc_error_bound or 0.0)} after {duration(settling_s)}"
    if start < 1:
        text += f", from a first error of at most {100 * start:.12g} points"
    if without := point.figures.get(WITHOUT_FULL_CHARGE):
        text += f", with its full charges; {points(without)} without"
    if light_a := point.figures.get("light_load_a"):
        text += f", if the load eases to {light_a:.4g} A now and then"
    return text


def _best(group: list[SweepPoint], keys: list[str]) -> str:
    bounded = [point for point in group if point.soc_error_bound is not None]
    if not bounded:
        return "No SOC bound is proved."
    best = min(bounded, key=lambda point: point.soc_error_bound or 0.0)
    place = f", at {best.describe(keys)}" if keys else ""
    return f"The best bound is {points(best.soc_error_bound or 0.0)}{place}."

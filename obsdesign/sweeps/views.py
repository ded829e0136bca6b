"""A sweep as a table of text, a picture, and a notebook display."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from obsdesign.core.formats import duration, round_up
from obsdesign.reports.document import Block, Paragraph, Picture, Table
from obsdesign.reports.registry import Draw, View, view
from obsdesign.reports.wording import NONE, bound_points, count, plain_points
from obsdesign.sweeps.plots import Layout, draw_bounds, draw_map
from obsdesign.sweeps.result import DESIGN, WITHOUT_FULL_CHARGE, Sweep
from obsdesign.sweeps.values import show

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MAX_ROWS = 200
_MAX_MESSAGES = 10
_SOC_COLUMNS: dict[str, tuple[str, Callable[[float], str]]] = {
    "soc_error_bound": ("bound / points", bound_points),
    WITHOUT_FULL_CHARGE: ("never full / points", bound_points),
    "floor": ("floor / points", plain_points),
    "settling_time_s": ("settles in", duration),
}


def _columns(sweep: Sweep) -> dict[str, tuple[str, Callable[[float], str]]]:
    """The figures to show: those of the SOC claim, or all of them if no design makes one."""
    found = dict.fromkeys(name for point in sweep.points for name in point.figures)
    if "soc_error_bound" in found:
        if WITHOUT_FULL_CHARGE in found:  # the floor does not limit a claim in service
            found.pop("floor", None)
        return {name: column for name, column in _SOC_COLUMNS.items() if name in found}
    return {name: (name, lambda value: f"{round_up(value):g}") for name in found}


def summary_table(sweep: Sweep) -> Table:
    keys, loosest, rows = sweep.varied or [DESIGN], set(map(id, sweep.loosest)), []
    columns = _columns(sweep)
    for point in sweep.points[:_MAX_ROWS]:
        result: str = point.status
        if sweep.target is not None and point.soc_error_bound is not None:
            result = "meets" if sweep.meets(point) else "misses"
            if id(point) in loosest and sweep.tolerances:
                result += ", loosest"
        figures = [
            write(point.figures[name]) if name in point.figures else NONE
            for name, (_, write) in columns.items()
        ]
        rows.append([*(show(point.at(key)) for key in keys), *figures, result])
    headers = [*keys, *(header for header, _ in columns.values()), "result"]
    caption = (
        f"The first {_MAX_ROWS} of {len(sweep.points)}" if len(sweep.points) > _MAX_ROWS else ""
    )
    last = len(headers) - 1
    return Table(headers, rows, [0, last] if keys[0] == DESIGN else [last], caption)


def messages(sweep: Sweep) -> list[str]:
    """Why designs have no bound: each reason once, and those that need action first."""
    places = defaultdict(list)
    for point in sorted(sweep.points, key=lambda point: point.status):
        if point.message:
            places[point.message].append(point.describe(sweep.varied or [DESIGN]))
    lines = []
    for message, (first, *more) in places.items():
        place = f"{first} and {len(more)} more" if more else first
        lines.append(f"{place}: {message.removeprefix(f'{first}: ')}")
    rest = len(lines) - _MAX_MESSAGES
    if rest > 0:
        lines[_MAX_MESSAGES:] = [f"summary.csv has {count(rest, 'more reason')}."]
    return lines


def _plots(sweep: Sweep) -> dict[str, Draw]:
    layout = Layout(sweep)
    plots: dict[str, Draw] = {
        "bound": partial(draw_bounds, sweep=sweep),
        "map": partial(draw_map, sweep=sweep),
    }
    return plots if layout.suits_lines or layout.key is None else dict(reversed(plots.items()))


def picture(sweep: Sweep) -> Picture:
    def draw(figure: "Figure") -> None:
        figure.set_layout_engine("constrained")
        next(iter(_plots(sweep).values()))(figure.subplots())

    layout = Layout(sweep)
    height_in = 3.4 if layout.suits_lines else min(10, 1.3 + 0.24 * len(layout.rows))
    return Picture("sweep", "", draw, height_in)


@view.register
def _sweep(sweep: Sweep) -> View:
    def blocks() -> list[Block]:
        answer = map(Paragraph, sweep.answer.splitlines())
        return [*answer, picture(sweep), summary_table(sweep), *map(Paragraph, messages(sweep))]

    def frame() -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(sweep.rows()).astype(
            {"soc_error_bound": float, "settling_time_s": float}
        )

    return View(blocks, lambda _: _plots(sweep), frame)

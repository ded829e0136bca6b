"""Where and why a single cell's design found no certificate."""

from itertools import pairwise
from typing import TYPE_CHECKING

from obsdesign.cell.spec import Spec
from obsdesign.core.errors import NoCertificateError
from obsdesign.model.floor import find_floor
from obsdesign.model.lookup import build_lookup
from obsdesign.regions.jacobian import slope_ranges
from obsdesign.regions.turning import find_turning_points
from obsdesign.reports import document as d
from obsdesign.reports.plots.curves import Curves, Span, curves_picture, draw_floor, mark
from obsdesign.reports.plots.style import one_plot
from obsdesign.reports.plots.terms import terms_pictures
from obsdesign.reports.sections.cell import parameters
from obsdesign.reports.wording import plain_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def failure(spec: Spec, error: NoCertificateError) -> list[d.Block]:
    lookup = build_lookup(spec)
    floor, marked = find_floor(spec, lookup), [error.soc] if error.soc else []
    low, high = sorted(floor.worst_pair)
    edges = [0.0, *(spec.design.inner_edges or ()), 1.0]
    curves = Curves.of_model(spec, lookup, list(pairwise(edges)), marked)

    def draw(ax: "Axes") -> None:
        draw_floor(ax, floor)
        mark(ax, marked)

    wishes = spec.design.model_dump(exclude_defaults=True, exclude={"regions", "method"})
    asked = [["method", "given gains" if spec.design.has_gains else spec.design.method]]
    asked += [[key, str(list(v) if isinstance(v, tuple) else v)] for key, v in wishes.items()]
    if spec.design.regions:
        asked.append(["regions", f"{len(spec.design.regions)} given"])
    caption = (
        "Each output at rest, and its slope. Where a slope nears or crosses zero, that output "
        "cannot show which way the estimate is off. Orange marks the extreme slopes of "
        "each region that was given, or of the whole range."
    )
    if marked:
        caption += " Red marks the failure."
    return [
        d.Heading("Where"),
        *_where(spec, error.soc),
        curves_picture(curves, caption),
        d.Heading("What the sensors allow"),
        d.Paragraph(
            f"At rest, SOC {low:.3f} and {high:.3f} give the same readings within the error "
            "bounds. So from any first estimate, no gains can give a bound under "
            f"{plain_points(floor.worst)} points."
        ),
        one_plot("floor", draw, 2.2, "How far the truth can be from each estimate unnoticed."),
        d.Heading("What was asked"),
        d.Table(["[design]", "value"], asked, words=(0, 1)),
        parameters(spec),
        *terms_pictures(spec),
    ]


def _where(spec: Spec, soc: Span | None) -> list[d.Block]:
    text = "No one stretch of SOC is marked for this failure, so the whole range is shown."
    if soc is not None:
        text = f"The design failed between SOC {max(0, soc[0]):.3f} and {min(1, soc[1]):.3f}."
    low, high = soc or spec.cell.soc_range
    turns, rows = find_turning_points(spec), []
    units = dict(zip(spec.output_names, spec.output_units, strict=True))
    for name, slopes in slope_ranges(spec, (low, high)).items():
        inside = sorted({f"{p.soc:.3f}" for p in turns if p.output == name and low < p.soc < high})
        rows.append(
            [
                f"{name} / {units[name]}",
                f"{slopes.low:.4g} at SOC {slopes.low_soc:.3f}",
                f"{slopes.high:.4g} at SOC {slopes.high_soc:.3f}",
                "yes" if slopes.low * slopes.high > 0 else "no",
                ", ".join(inside) or "none",
            ]
        )
    headers = ["output", "least slope", "greatest slope", "monotonic", "turning points"]
    if not rows:
        return [d.Paragraph(text)]
    return [d.Paragraph(text), d.Table(headers, rows, range(5), "At rest, there")]

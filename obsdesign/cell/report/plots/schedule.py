"""A table's gains over SOC, and how it switches between them."""

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from obsdesign.cell.table import GainTable
from obsdesign.reports.plots import style
from obsdesign.reports.plots.curves import axis_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def band_name(table: GainTable, band: int) -> str:
    grid_c = table.observer.lookup.temperature_c
    return f"{grid_c[band]:g} to {grid_c[band + 1]:g} °C"


def draw_gains(ax: "Axes", table: GainTable, output: int) -> None:
    """The last stage's gain from one output on SOC, per temperature band."""
    observer, model = table.observer, table.model
    spans, bands = [region.enter for region in observer.regions], observer.lookup.bands
    gains = np.array(observer.stages[-1].gains)[:, :, -1, output]
    for band, colour in enumerate(style.temperature_colours(bands)):
        label = band_name(table, band) if bands > 1 and band in (0, bands - 1) else None
        ax.plot(np.ravel(spans), np.repeat(gains[band], 2), color=colour, label=label)
    ax.axhline(0, color=style.GREY, linewidth=0.7)
    style.shade_regions(ax, spans)
    ax.yaxis.set_major_formatter("{x:.3g}")
    unit = axis_unit(model.output_units[output])
    ax.set_ylabel(f"{model.output_names[output]} gain\nSOC per {unit}", parse_math=False)
    ax.set_xlabel("SOC estimate")
    if bands > 1:
        style.legend(ax)


def draw_switching(ax: "Axes", table: GainTable) -> None:
    """The region over the estimate, as it rises and as it falls."""
    regions = table.observer.regions
    levels = np.repeat(np.arange(1, len(regions) + 1), 2)
    rising = [0, *np.repeat([region.leave[1] for region in regions[:-1]], 2), 1]
    falling = [0, *np.repeat([region.leave[0] for region in regions[1:]], 2), 1]
    ax.plot(rising, levels, color=style.BLUE, linewidth=1.6, label="rising")
    ax.plot(falling, levels, "--", color=style.ORANGE, linewidth=1.2, label="falling")
    style.shade_regions(ax, [region.enter for region in regions])
    ax.set_yticks(range(1, len(regions) + 1, 1 + len(regions) // 12))
    ax.set(xlabel="SOC estimate", ylabel="region")
    style.legend(ax)


def draw_narrowest_switch(ax: "Axes", table: GainTable) -> None:
    """One loop of the switching diagram, enlarged, with its thresholds and dwell times."""
    regions = table.observer.regions
    index = int(np.argmin([round(a.leave[1] - b.leave[0], 6) for a, b in pairwise(regions)]))
    down, up = regions[index + 1].leave[0], regions[index].leave[1]
    room = max(up - down, 1e-5)
    ends = down - room, up + room
    ax.plot([ends[0], up, up, ends[1]], [0, 0, 1, 1], color=style.BLUE, linewidth=1.6)
    ax.plot([ends[0], down, down, ends[1]], [0, 0, 1, 1], "--", color=style.ORANGE, linewidth=1.2)
    ax.plot(up, 0.5, "^", color=style.BLUE)
    ax.plot(down, 0.5, "v", color=style.ORANGE)
    for level, region in enumerate(regions[index : index + 2]):
        dwell = region.dwell_samples
        text = f"dwell {dwell} samples or more" if dwell > 1 else "no dwell time needed"
        ax.text((down + up) / 2, 1.3 * level - 0.15, text, ha="center", va="center")
    ax.set_xticks([down, up], [f"{down:.5f}", f"{up:.5f}"])
    ax.set_yticks([0, 1], [str(index + 1), str(index + 2)])
    ax.set(xlim=ends, ylim=(-0.35, 1.35), xlabel="SOC estimate", ylabel="region")
    ax.set_title("the narrowest loop, enlarged")

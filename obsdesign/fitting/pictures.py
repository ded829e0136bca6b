"""The plots of a fit."""

import io
import warnings
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from obsdesign.cell.spec import Spec
from obsdesign.fitting.envelope import BlockMisses
from obsdesign.fitting.result import Workings
from obsdesign.fitting.wording import percent
from obsdesign.model.cell import BlockErrors
from obsdesign.model.curves import Curve, as_curve
from obsdesign.reports.document import printable
from obsdesign.reports.plots import style
from obsdesign.reports.registry import Draw

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 4000  # per log
_MOST_LOGS_SHOWN = 12
_LONGEST_NAME = 44
_PALE = "#d5dae0"


def _text(name: str) -> str:
    """Users' text, which matplotlib must not take for mathematics."""
    name = name if len(name) <= _LONGEST_NAME else "..." + name[3 - _LONGEST_NAME :]
    if name.startswith("_"):  # a legend would leave it out
        name = " " + name
    return printable(name).replace("$", r"\$")


def _label(spec: Spec, output: int) -> str:
    return _text(f"{spec.output_names[output]} / {spec.output_units[output]}")


def _thinned(rows: NDArray[np.intp]) -> NDArray[np.intp]:
    return rows[:: 1 + len(rows) // _MOST_POINTS]


def _draw_rows(ax: "Axes", spec: Spec, curve: Curve, scale: float = 1.0) -> None:
    soc, knots_c = np.linspace(*spec.cell.soc_range, 400), spec.temperature_knots_c
    for knot_c, colour in zip(knots_c, style.temperature_colours(len(knots_c)), strict=True):
        label = f"{knot_c:g} \u00b0C" if len(knots_c) > 1 else "fitted"
        ax.plot(soc, scale * curve(soc, knot_c), color=colour, linewidth=1.3, label=label)
    ax.set(xlabel="SOC", xlim=spec.cell.soc_range)


def draw_curve(ax: "Axes", spec: Spec, workings: Workings, output: int) -> None:
    samples, test = workings.samples, workings.slow_test
    low, high = spec.cell.soc_range
    if output > 0:
        rows = _thinned(np.flatnonzero((samples.soc >= low) & (samples.soc <= high)))
        ax.plot(samples.soc[rows], samples.outputs[rows, output], ".", ms=1, color=style.GREY)
    elif test is not None:
        shown = (test.soc >= low) & (test.soc <= high)
        for index, branch in enumerate(test.branches):
            label = None if index else "slow test"
            ax.plot(test.soc[shown], branch.voltage_v[shown], ":", color=style.GREY, label=label)
    if output == 0:
        _draw_branches(ax, spec, workings)
    _draw_rows(ax, spec, spec.output_curves[output])
    ax.set_ylabel(_label(spec, output) if output else "OCV / V")
    ax.legend(frameon=False)


def _middle_c(spec: Spec) -> float:
    """The temperature at which to show what has no room for a line per temperature."""
    return float(np.clip(25.0, *spec.temperature_range_c))


def _draw_branches(ax: "Axes", spec: Spec, workings: Workings) -> None:
    soc, at_c = np.linspace(*spec.cell.soc_range, 400), _middle_c(spec)
    for index, branch in enumerate(workings.branches or ()):
        ax.plot(soc, branch(soc), ":", color=style.GREY, label=None if index else "given branches")
    if hysteresis := spec.cell.hysteresis:
        ocv_v, gap_v = spec.cell.ocv(soc, at_c), as_curve(hysteresis.voltage_v)(soc, at_c)
        ax.fill_between(soc, ocv_v - gap_v, ocv_v + gap_v, color=_PALE, lw=0, label="hysteresis")


def draw_resistance(ax: "Axes", spec: Spec) -> None:
    _draw_rows(ax, spec, as_curve(spec.cell.r0_ohm), 1000)
    ax.set(ylabel="R0 / m\u03a9", ylim=(0, None))


def draw_polarisation(ax: "Axes", spec: Spec) -> None:
    soc, at_c = np.linspace(*spec.cell.soc_range, 400), _middle_c(spec)
    for term in spec.cell.polarisation or ():
        label = f"{term.tau_s:g} s"
        if term.saturation_a:
            label += f", saturating at {term.saturation_a:g} A"
        ax.plot(soc, 1000 * as_curve(term.r_ohm)(soc, at_c), linewidth=1.3, label=label)
    ax.set(xlabel="SOC", xlim=spec.cell.soc_range, ylabel="polarisation / m\u03a9", ylim=(0, None))
    if spec.uses_temperature:
        ax.set_title(f"at {at_c:g} \u00b0C")
    ax.legend(frameon=False)


def draw_blocks(ax: "Axes", spec: Spec, block: BlockErrors, misses: BlockMisses) -> None:
    below_v, above_v = misses.sides_v
    errors_mv = 1000 * np.where(above_v > below_v, 1, -1) * misses.sides_v.max(axis=0).clip(0)
    for log in np.unique(misses.log):
        rows = _thinned(np.flatnonzero(misses.log == log))
        ax.plot(misses.soc[rows], errors_mv[rows], ".", ms=1.5, color=f"C{log % 10}")
    soc, at_c = np.linspace(*spec.cell.soc_range, 400), _middle_c(spec)
    usual_a = float(f"{misses.usual_load_a:.2g}")
    for load_a, line, label in ((0.0, "-", "at rest"), (usual_a, "--", f"at {usual_a:g} A")):
        limits_mv = 1000 * np.array(block.limits_v(soc, at_c, load_a))
        ax.plot(soc, -limits_mv[0], line, color="black", linewidth=0.8, label=label)
        ax.plot(soc, limits_mv[1], line, color="black", linewidth=0.8)
    # The knees run off the plot, so that the rest can be read.
    reach_mv = 3 * float(np.median(limits_mv.max(axis=0)))
    ax.set(xlabel="SOC", xlim=spec.cell.soc_range, ylim=(-reach_mv, reach_mv))
    ax.set_ylabel(f"held-out error of {block.duration_s:g} s means / mV")
    ax.set_title("errors.block" + (f" at {at_c:g} \u00b0C" if spec.uses_temperature else ""))
    ax.legend(frameon=False, loc="upper center", ncols=2)


def draw_errors(ax: "Axes", spec: Spec, workings: Workings, output: int) -> None:
    samples, residuals, bound = workings.samples, workings.residuals, spec.output_errors[output]
    judged = residuals.judged(output) | residuals.judged(output, active=False)
    errors = residuals.errors(output)
    for index in range(len(workings.logs)):
        rows = _thinned(np.flatnonzero(judged & (samples.log == index)))
        ax.plot(samples.soc[rows], errors[rows], ".", ms=1.5, color=f"C{index % 10}")
    for edge in (bound, -bound):
        ax.axhline(edge, color="black", linestyle="--", linewidth=0.8)
    whole = next(s for s in workings.spreads if s.output == spec.output_names[output])
    ax.set(xlabel="SOC", xlim=spec.cell.soc_range, ylabel=f"held-out error, {_label(spec, output)}")
    ax.set_title(f"\u00b1{bound:g} covers {percent(whole.coverage)} under load")


def draw_log(ax: "Axes", spec: Spec, workings: Workings, output: int, log: int = 0) -> None:
    samples = workings.samples
    rows = np.flatnonzero(samples.log == log)
    hours, measured = samples.time_s[rows] / 3600, samples.outputs[rows, output]
    fitted = np.where(samples.weight_s[rows] > 0, workings.predicted[rows, output], np.nan)
    ax.plot(hours, measured, color="#b4bac2", linewidth=1.4, label="measured")
    ax.plot(hours, fitted, color=f"C{log % 10}", linewidth=0.5, label="fitted")
    ax.set(xlabel="time / h", ylabel=_label(spec, output))
    ax.set_title(_text(workings.logs[log]))
    ax.legend(frameon=False, loc="lower left", ncols=2)


def plots(spec: Spec, workings: Workings, output: int) -> dict[str, Draw]:
    found: dict[str, Draw] = {
        "errors": lambda ax: draw_errors(ax, spec, workings, output),
        "curve": lambda ax: draw_curve(ax, spec, workings, output),
        "resistance": lambda ax: draw_resistance(ax, spec),
        "log": lambda ax: draw_log(ax, spec, workings, output),
    }
    if spec.cell.polarisation:
        found["polarisation"] = partial(draw_polarisation, spec=spec)
    if spec.errors.block and workings.misses:
        block, misses = spec.errors.block, workings.misses
        found["blocks"] = partial(draw_blocks, spec=spec, block=block, misses=misses)
    return found


def sheet_png(spec: Spec, workings: Workings) -> bytes:
    """The curves, the held-out errors and the first logs, on one page."""
    from matplotlib import style as defaults
    from matplotlib.figure import Figure

    kinds, of_voltage = (
        ("curve", "resistance", "polarisation", "blocks", "errors"),
        plots(spec, workings, 0),
    )
    draws = [of_voltage[kind] for kind in kinds if kind in of_voltage]
    for output in range(1, len(spec.output_names)):
        draws += [plots(spec, workings, output)[kind] for kind in ("curve", "errors")]
    for log in range(min(len(workings.logs), _MOST_LOGS_SHOWN)):
        draws.append(partial(draw_log, spec=spec, workings=workings, output=0, log=log))
    rows, stream = -(-len(draws) // 3), io.BytesIO()
    look = {"font.size": 8.5, "axes.titlesize": 9, "axes.titlelocation": "left"}
    with defaults.context(["default", look]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(13, 3.1 * rows))
        margins = {"left": 0.06, "right": 0.985, "top": 1 - 0.1 / rows, "bottom": 0.16 / rows}
        gaps = {"wspace": 0.24, "hspace": 0.36}
        axes = figure.subplots(rows, 3, squeeze=False, gridspec_kw=margins | gaps).ravel()
        for ax, draw in zip(axes, draws, strict=False):
            draw(ax)
        for ax in axes[len(draws) :]:
            ax.remove()
        figure.savefig(stream, format="png", dpi=110, metadata={"Software": None})
    return stream.getvalue()

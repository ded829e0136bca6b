"""What a terminal shows of a new design: turning points, regions, gains and stages."""

from obsdesign.cell.advice.cautions import IDLE_FULL_CHARGE
from obsdesign.cell.check import Verdict
from obsdesign.cell.report.dwell import describe_dwell
from obsdesign.cell.table import ObserverTables
from obsdesign.regions.turning import find_turning_points
from obsdesign.reports.document import Table
from obsdesign.reports.wording import bound_points, count


def describe_design(verdict: Verdict) -> list[str | Table]:
    table = verdict.table
    points = find_turning_points(table.model)
    parts: list[str | Table] = []
    for name in table.model.output_names:
        if turns := sorted({f"{point.soc:.4f}" for point in points if point.output == name}):
            parts.append(f"The {name} turns at SOC {', '.join(turns)}.")
        else:
            parts.append(f"The {name} has no turning point.")
    parts += [note for note in table.origin.notes if note != IDLE_FULL_CHARGE]  # a caution tells it
    parts.append(_regions(verdict))
    if table.observer.interval is not None:
        parts.append(_interval(table.observer))
    elif len(table.proof.lyapunov) > 1:
        parts.append(describe_dwell(table))
    elif len(table.observer.stages) > 1:
        parts.append(_stages(verdict))
    return parts


def _regions(verdict: Verdict) -> Table:
    assert verdict.breakdown is not None
    model, observer = verdict.table.model, verdict.table.observer
    band, grid_c = observer.lookup.bands // 2, observer.lookup.temperature_c
    title = "\nRegions, with the tracking gains on SOC per sample"
    if len(grid_c) > 1:
        title += f" from {grid_c[band]:g} to {grid_c[band + 1]:g} degC"
    outputs = zip(model.output_names, model.output_units, strict=True)
    gains = [f"{name}\nper {unit}" for name, unit in outputs]
    headers = ["", "enter", "leave", "dwell\ns", *gains, "floor\npoints", "bound\npoints"]
    regions = zip(
        observer.regions, observer.stages[-1].gains[band], verdict.breakdown.regions, strict=True
    )
    rows = [
        [
            str(number),
            "{:.3f}-{:.3f}".format(*region.enter),
            "{:.3f}-{:.3f}".format(*region.leave),
            f"{region.dwell_samples * observer.sample_time_s:.4g}",
            *(f"{value:.3g}" for value in gain[-1]),
            f"{100 * figures.floor:.2f}" if figures.floor else "-",
            "-" if figures.bound is None else bound_points(figures.bound),
        ]
        for number, (region, gain, figures) in enumerate(regions, start=1)
    ]
    if observer.interval is not None:  # no dwell time, and no bound by region
        headers, *rows = ([*row[:3], *row[4:-1]] for row in (headers, *rows))
    return Table(headers, rows, caption=title)


def _interval(observer: ObserverTables) -> str:
    assert observer.interval is not None
    block_s = observer.interval.block_samples * observer.sample_time_s
    basis = (
        "The claim rests on an interval around the true SOC, which the readings cut every "
        f"{block_s:.4g} s."
    )
    if len(observer.stages) == 1:
        return basis
    errors = [100 * variance**0.5 for variance in observer.interval.schedule.variances]
    return (
        f"The gains are tuned for accuracy, in {count(len(observer.stages), 'stage')} for errors "
        f"from {errors[0]:.2g} to {errors[-1]:.2g} points. {basis}"
    )


def _stages(verdict: Verdict) -> Table:
    observer, rows = verdict.table.observer, []
    for number, stage in enumerate(observer.stages, start=1):
        lasts = (
            "for ever" if stage.samples is None else f"{stage.samples * observer.sample_time_s:.0f}"
        )
        rows.append([str(number), lasts, bound_points(min(1, stage.envelope.limit))])
    return Table(["", "lasts\ns of correcting", "error at most\npoints"], rows, caption="Stages")

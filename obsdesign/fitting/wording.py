"""The comments of a fitted design file: where each number comes from, and what to check."""

import math

import numpy as np

from obsdesign.cell.spec import Spec
from obsdesign.fitting.conditions import Conditions
from obsdesign.fitting.envelope import LEAST_V, MARGIN, MARGIN_WITHIN_LOG, BlockMisses
from obsdesign.fitting.request import Request
from obsdesign.fitting.residuals import Spread
from obsdesign.fitting.sources import Sources
from obsdesign.fitting.usage import CURRENT_MARGIN, LOAD_MARGIN, USE_MARGIN
from obsdesign.model.curves import as_curve

SPREAD_HEADERS = ["output", "where", "samples", "RMS", "largest", "bound", "covers"]


def percent(share: float) -> str:
    """Rounded down, so that 100 % means every sample."""
    return f"{math.floor(1000 * share + 1e-9) / 10:g} %"


def describe(spec: Spec) -> str:
    cell, terms = spec.cell, spec.cell.polarisation or ()
    taus_s = [pair.time_constant_s for pair in cell.rc] + [term.tau_s for term in terms]
    taus = " and ".join(f"{tau_s:g} s" for tau_s in taus_s)
    parts = [f"{as_curve(cell.capacity_ah)(0.0):g} Ah", "SOC {:g} to {:g}".format(*cell.soc_range)]
    if spec.uses_temperature:
        parts.append("{:g} to {:g} degC".format(*spec.temperature_range_c))
    parts.append(f"time constants of {taus}" if taus else "no RC pair")
    if limit_a := next((term.saturation_a for term in terms), None):
        parts.append(f"saturation at {limit_a:g} A")
    if cell.hysteresis:
        usual_v = np.median(np.array(as_curve(cell.hysteresis.voltage_v).values))
        parts.append(f"about {1000 * usual_v:.0f} mV of hysteresis")
    if spec.tolerances.hysteresis_v > 0:
        parts.append(f"{spec.tolerances.hysteresis_v:g} V of hysteresis")
    return f"Fitted {spec.name}: {', '.join(parts)}."


def spread_rows(spec: Spec, spreads: list[Spread]) -> list[list[str]]:
    units = dict(zip(spec.output_names, spec.output_units, strict=True))
    first = {spread.output: spread for spread in reversed(spreads)}
    return [
        [f"{s.output} / {units[s.output]}" if s is first[s.output] else "", s.part, str(s.samples)]
        + [f"{value:.2g}" for value in (s.rms, s.largest, s.bound)]
        + [percent(s.coverage)]
        for s in spreads
    ]


def block_table(
    spec: Spec, misses: BlockMisses | None
) -> tuple[str, list[str], list[list[str]]] | None:
    """A caption, headings and rows that sum up `errors.block`, if there is one."""
    block = spec.errors.block
    if block is None or misses is None:
        return None
    load_a = float(f"{misses.usual_load_a:.2g}")
    at_c = float(np.clip(25.0, *spec.temperature_range_c))
    rows = []
    low, high = max(0.05, float(misses.soc.min())), min(0.95, float(misses.soc.max()))
    for soc in np.linspace(low, high, 5).round(2).tolist():
        limits = (block.limits_v(soc, at_c, each_a) for each_a in (0.0, load_a))
        rows.append(
            [f"{soc:g}", *(f"-{1000 * down:.0f} to +{1000 * up:.0f}" for down, up in limits)]
        )
    caption = f"Bounds on the error of a {block.duration_s:g} s mean, in mV"
    if spec.uses_temperature:
        caption += f", at {at_c:g} degC"
    return caption, ["SOC", "at rest", f"at {load_a:g} A"], rows


def header(sources: Sources, notes: tuple[str, ...]) -> list[str]:
    return [
        f"Fitted to {', '.join(source.name for source in sources.dynamic)}. fit.png shows the fit.",
        "A certificate is only as true as [errors]. Those below describe these logs, of this cell, "
        "with the cycler's sensors: add your own sensors' errors, and [tolerances] for other cells "
        "and for ageing.",
        *(f"- {note}" for note in notes),
    ]


def comments(
    spec: Spec,
    sources: Sources,
    conditions: Conditions,
    request: Request,
    spreads: list[Spread],
    shift_v: float,
) -> dict[str, str]:
    ocv = f"From {sources.ocv_origin}, moved by up to {1000 * shift_v:.0f} mV to match the logs."
    if sources.ocv is None:
        ocv = "From the logs alone. A slow test (--ocv) gives it more detail."
    elif request.keep_ocv:
        ocv = f"From {sources.ocv_origin}, as it is."
    texts = {
        "cell.capacity_ah": conditions.capacity_origin,
        "cell.soc_range": _soc_range(conditions),
        "cell.ocv": ocv,
        "operation": _temperatures(conditions),
        "operation.max_discharge_a": "The largest currents in the logs.",
        "errors.voltage_v": _coverage(spreads, "voltage", "V"),
        "errors.voltage_noise_v": "For tuning only: the RMS on stretches left out.",
        "errors.current_a": "As stated."
        if request.current_error_a is not None
        else "ASSUMED to be C/50: no log shows it. Put in your current sensor's error.",
    }
    for name, unit in sources.sensors.items():
        texts[f"sensors.{name}.error"] = _coverage(spreads, name, unit)
    if request.plain:
        return texts | {"tolerances.hysteresis_v": _hysteresis(sources)}
    return texts | _full_comments(spec, request)


def _soc_range(conditions: Conditions) -> str:
    if conditions.covered_soc == conditions.soc_range:
        return "The error bounds were measured within this range."
    return (
        "The logs cover SOC {:g} to {:g}. Beyond that errors.block is not measured: it assumes "
        "only that an emptier cell has no higher voltage, and a fuller one no lower."
    ).format(*conditions.covered_soc)


def _full_comments(spec: Spec, request: Request) -> dict[str, str]:
    texts = {
        "operation.max_discharge_a": f"{CURRENT_MARGIN:g} times the largest currents in the logs.",
        "operation.max_load_a": f"{LOAD_MARGIN:g} times the largest mean of |I| over a block.",
        "errors.block": f"{MARGIN:g} times the least envelope over every block of the logs, left "
        f"out of the fit or not; {MARGIN_WITHIN_LOG:g} times where only one log has that SOC and "
        f"temperature; and at least {1000 * MARGIN * LEAST_V:g} mV to each side.",
        "tolerances.capacity": "As stated."
        if request.capacity_tolerance is not None
        else "Only how the logs differ from each other. Add other cells and ageing.",
    }
    if request.current_error_share is None:
        texts["errors.current_share"] = "NOT STATED: add current_share for the sensor's gain error."
    if spec.errors.block and spec.errors.block.steps:
        texts["errors.block.steps"] = (
            "Only for [health]: how much of the error passes for resistance. With the margins of "
            "errors.block, over every window of the logs, plus current_share of R0. Twice R0 where "
            "the logs have no steps of current."
        )
    if spec.cell.hysteresis:
        texts["cell.hysteresis"] = (
            "Samples left out of the fit, or the OCV's two branches, need it."
        )
    if spec.design.light_load_a is not None:
        texts["design.light_load_a"] = (
            "A PREMISE ABOUT USE, which tightens the fixed bound: at least once in any "
            "longest_pause_s, the load is this light. The logs keep it with a margin of "
            f"{USE_MARGIN:g}. Raise or remove it if you charge or discharge steadily at more."
        )
        texts["design.longest_pause_s"] = "See light_load_a."
    if request.full_charge_every_h is not None:
        texts["design.full_charge_every_h"] = "A PREMISE ABOUT USE, as stated."
        texts["design.full_charge_every_cycles"] = (
            f"{USE_MARGIN:g} times the most that the logs move between full charges."
            if "full_charge_every_cycles" in spec.design.model_fields_set
            else "ASSUMED: no log runs from one full charge to the next."
        )
        texts["design.full_soc"] = "A charge counts as full once soc_low reaches this." + (
            " Those of the logs do." if "full_soc" in spec.design.model_fields_set else ""
        )
    if request.learn_capacity:
        texts["design.learn_capacity"] = (
            f"ASSUMED: ageing_per_cycle = {spec.design.ageing_per_cycle:g} and ageing_per_year = "
            f"{spec.design.ageing_per_year:g}, as shares of the capacity. State your cell's here."
        )
    for name in spec.sensors:
        texts[f"sensors.{name}.block_error"] = (
            f"{MARGIN:g} times the largest error of a block. Beyond the SOC of the logs, the curve "
            "is ASSUMED to go on straight."
        )
    return texts


def _temperatures(conditions: Conditions) -> str:
    samples = conditions.samples
    seen_c = samples.temperature_c[samples.weight_s > 0]
    span = f"The logs run from {seen_c.min():.0f} to {seen_c.max():.0f} degC"
    if not conditions.has_temperature:
        return "The model holds at the logs' temperature only, which they do not state."
    if len(conditions.temperatures_c) == 1:
        return f"{span}, and the model holds there only. Add colder or warmer logs to widen that."
    loaded = (samples.weight_s > 0) & samples.active
    reaches = []
    for low_c, high_c in zip(
        conditions.temperatures_c, conditions.temperatures_c[1:], strict=False
    ):
        soc = samples.soc[
            loaded & (samples.temperature_c >= low_c) & (samples.temperature_c <= high_c)
        ]
        reach = (
            "no load"
            if not len(soc)
            else "{:.2f} to {:.2f}".format(*np.clip([soc.min(), soc.max()], 0, 1))
        )
        reaches.append(f"  {low_c:g} to {high_c:g} degC: {reach}")
    return "\n".join(
        [f"{span}. Outside these SOCs the tables are inferred, not measured:", *reaches]
    )


def _coverage(spreads: list[Spread], output: str, unit: str) -> str:
    whole, *logs = (spread for spread in spreads if spread.output == output)
    stretches = "stretches of a log, which do not show how one run differs from the next"
    left_out = f"{percent(whole.whole_log_share)} with their whole log, the rest in {stretches}"
    if whole.whole_log_share > 0.999:
        left_out = "each with its whole log"
    elif whole.whole_log_share == 0:
        left_out = f"in {stretches}"
    return "\n".join(
        [
            f"Covers {percent(whole.coverage)} of {whole.samples} samples under load that were "
            "left "
            f"out of the fit ({left_out}). The largest error is {whole.largest:.2g} {unit}.",
            *(f"  {s.part}: {percent(s.coverage)}, largest {s.largest:.2g} {unit}" for s in logs),
        ]
    )


def _hysteresis(sources: Sources) -> str:
    test = sources.slow_test
    if sources.branches:
        return f"How far the branches of {sources.ocv_origin} lie from the OCV, away from its ends."
    if test is None or len(test.branches) < 2:
        return "NOT MEASURED: that takes a slow discharge and a slow charge (--ocv)."
    return (
        f"How far the slow discharge and charge of {test.source} lie from the OCV, away from its "
        "ends. "
        "If the cell is only ever used as in the logs, errors.voltage_v is enough."
    )

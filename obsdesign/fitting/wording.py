"""The comments of a fitted design file: where each number comes from, and what to check."""

import math

import numpy as np

from obsdesign.cell.spec import Spec
from obsdesign.fitting.conditions import Conditions
from obsdesign.fitting.request import Request
from obsdesign.fitting.residuals import Spread
from obsdesign.fitting.sources import Sources
from obsdesign.model.curves import as_curve

SPREAD_HEADERS = ["output", "where", "samples", "RMS", "largest", "bound", "covers"]


def percent(share: float) -> str:
    """Rounded down, so that 100 % means every sample."""
    return f"{math.floor(1000 * share + 1e-9) / 10:g} %"


def describe(spec: Spec) -> str:
    cell, taus = spec.cell, " and ".join(f"{pair.time_constant_s:g} s" for pair in spec.cell.rc)
    parts = [f"{as_curve(cell.capacity_ah)(0.0):g} Ah", "SOC {:g} to {:g}".format(*cell.soc_range)]
    if spec.uses_temperature:
        parts.append("{:g} to {:g} degC".format(*spec.temperature_range_c))
    parts.append(f"time constants of {taus}" if taus else "no RC pair")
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


def header(sources: Sources, notes: tuple[str, ...]) -> list[str]:
    return [
        f"Fitted to {', '.join(source.name for source in sources.dynamic)}. fit.png shows the fit.",
        "A certificate is only as true as [errors]. Those below describe these logs, of this cell, "
        "with the cycler's sensors: add your own sensors' errors, and [tolerances] for other cells "
        "and for ageing.",
        *(f"- {note}" for note in notes),
    ]


def comments(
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
        "cell.soc_range": "The error bounds were measured within this range.",
        "cell.ocv": ocv,
        "operation": _temperatures(conditions),
        "operation.max_discharge_a": "The largest currents in the logs.",
        "errors.voltage_v": _coverage(spreads, "voltage", "V"),
        "errors.voltage_noise_v": "For tuning only: the RMS on stretches left out.",
        "errors.current_a": "As stated."
        if request.current_error_a is not None
        else "ASSUMED to be C/50: no log shows it. Put in your current sensor's error.",
        "tolerances.hysteresis_v": _hysteresis(sources),
    }
    for name, unit in sources.sensors.items():
        texts[f"sensors.{name}.error"] = _coverage(spreads, name, unit)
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
    if test is None or len(test.branches) < 2:
        return "NOT MEASURED: that takes a slow discharge and a slow charge (--ocv)."
    return (
        f"How far the slow discharge and charge of {test.source} lie from the OCV, away from its "
        "ends. "
        "If the cell is only ever used as in the logs, errors.voltage_v is enough."
    )

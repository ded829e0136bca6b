"""A single cell's table as rows for a spreadsheet. Regions, stages and bands count from 1."""

from itertools import product

from obsdesign.cell.check import Verdict
from obsdesign.cell.table import GainTable
from obsdesign.codegen.interface import Data, Records
from obsdesign.codegen.spreadsheet import about, ends
from obsdesign.model.cell import Model


def list_sheets(verdict: Verdict) -> dict[str, Records]:
    # Through JSON, so that every number is written as it is in gains.json.
    observer, model = verdict.table.observer.model_dump(mode="json"), verdict.table.model
    return {
        "about": _about(verdict, observer),
        "regions": _regions(observer),
        "stages": _stages(observer),
        "gains": _gains(model, observer),
        "curves": _curves(model, observer),
        "circuit": _circuit(observer["lookup"]),
    }


def _about(verdict: Verdict, observer: Data) -> Records:
    table = verdict.table
    facts = {
        **about(verdict),
        **{key: value for key, value in observer.items() if isinstance(value, float | bool)},
        "coulombic_efficiency": observer["lookup"]["coulombic_efficiency"],
        **(observer["duty"] or {}),
    }
    for key in ("step_range_s", "current_range_a", "current_window_a", "temperature_range_c"):
        facts |= ends(key, observer[key])
    for output, name in enumerate(table.model.output_names):
        facts[f"output_unit_{name}"] = table.model.output_units[output]
        facts[f"output_error_{name}"] = observer["output_errors"][output]
        facts |= ends(f"plausible_{name}", observer["plausible_ranges"][output])
    if hysteresis := observer["lookup"].get("hysteresis"):
        facts["hysteresis_charge_ah"] = hysteresis["charge_ah"]
    if observer.get("interval"):
        facts |= _about_interval(table, observer["interval"])
    return ({"key": key, "value": value} for key, value in facts.items())


def _about_interval(table: GainTable, interval: Data) -> Data:
    facts = {"block_samples": interval["block_samples"]}
    for name, error in zip(table.model.sensors, interval["sensor_errors"], strict=True):
        facts[f"cut_error_{name}"] = error
    general = table.claim.without_full_charge
    for name, part in (
        ("light_load", interval["light_load"]),
        ("full_charge", interval["full_charge"]),
        ("ageing", interval.get("ageing")),
        ("loaded_start", interval["schedule"]["loaded_start"]),
        ("without_full_charge", general and general.model_dump(mode="json")),
    ):
        facts |= {f"{name}_{key}": value for key, value in (part or {}).items()}
    return facts


def _regions(observer: Data) -> Records:
    for number, region in enumerate(observer["regions"], start=1):
        thresholds = ends("enter", region["enter"]) | ends("leave", region["leave"])
        yield {"region": number, **thresholds, "dwell_samples": region["dwell_samples"]}


def _stages(observer: Data) -> Records:
    for number, stage in enumerate(observer["stages"], start=1):
        settings = {key: stage[key] for key in ("samples", "least_trust")}
        record = {"stage": number, **settings, **stage["envelope"]}
        if interval := observer.get("interval"):
            record["variance"] = interval["schedule"]["variances"][number - 1]
            record["variance_growth"] = interval["schedule"]["growths"][number - 1]
        yield record


def _gains(model: Model, observer: Data) -> Records:
    pairs = len(model.cell.rc) * observer["corrects_rc"]
    states = [*(f"rc{pair + 1}_v" for pair in range(pairs)), "soc"]
    for number, stage in enumerate(observer["stages"], start=1):
        modes = product(range(len(stage["gains"])), range(len(observer["regions"])))
        for (band, region), (row, state) in product(modes, enumerate(states)):
            gains = zip(model.output_names, stage["gains"][band][region][row], strict=True)
            if interval := observer.get("interval"):
                more = {"variance_share": interval["schedule"]["shares"][number - 1][band][region]}
            else:
                limits = zip(model.output_names, stage["innovation_limits"][region], strict=True)
                more = {f"innovation_limit_{name}": limit for name, limit in limits}
            yield {
                "stage": number,
                "band": band + 1,
                "region": region + 1,
                "state": state,
                "counts_only": region in stage["counting_regions"],
                **{f"gain_{name}": gain for name, gain in gains},
                **more,
            }


def _further_curves(observer: Data) -> Data:
    """Those of format version 2, by their columns."""
    lookup, curves = observer["lookup"], {}
    for number, term in enumerate(lookup.get("polarisation") or (), start=1):
        curves[f"polarisation{number}_r_ohm"] = term["r_ohm"]
    if hysteresis := lookup.get("hysteresis"):
        curves["hysteresis_v"] = hysteresis["voltage_v"]
    if interval := observer.get("interval"):
        for unit, (side, name) in product(("v", "v_per_a"), enumerate(("below", "above"))):
            curves[f"error_{name}_{unit}"] = interval[f"error_{unit}"][side]
    return curves


def _curves(model: Model, observer: Data) -> Records:
    lookup, further = observer["lookup"], _further_curves(observer)
    for row, temperature_c in enumerate(lookup["temperature_c"]):
        for knot, soc in enumerate(lookup["soc"]):
            outputs = zip(model.output_names, lookup["outputs"], strict=True)
            yield {
                "temperature_c": temperature_c,
                "soc": soc,
                "r0_ohm": lookup["r0_ohm"][row][knot],
                **{f"rest_{name}": rows[row][knot] for name, rows in outputs},
                **{name: rows[row][knot] for name, rows in further.items()},
            }


def _circuit(lookup: Data) -> Records:
    for row, temperature_c in enumerate(lookup["temperature_c"]):
        record = {"temperature_c": temperature_c, "capacity_ah": lookup["capacity_ah"][row]}
        for pair, tau_s in enumerate(lookup["rc_tau_s"]):
            record[f"rc{pair + 1}_r_ohm"] = lookup["rc_r_ohm"][pair][row]
            record[f"rc{pair + 1}_tau_s"] = tau_s
        for number, term in enumerate(lookup.get("polarisation") or (), start=1):
            record |= {
                f"polarisation{number}_{key}": term[key] for key in ("tau_s", "saturation_a")
            }
        yield record

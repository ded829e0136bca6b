"""A health table as rows for a spreadsheet. Segments, bands and pairs count from 1."""

from collections.abc import Iterator
from typing import Any

from obsdesign.codegen.interface import Data, Records
from obsdesign.codegen.spreadsheet import about, ends
from obsdesign.health.check import HealthVerdict
from obsdesign.health.table import FACTORS


def list_sheets(verdict: HealthVerdict) -> dict[str, Records]:
    # Through JSON, so that every number is written as it is in gains.json.
    observer = verdict.table.observer.model_dump(mode="json")
    lookup, adaptation, kalman = map(observer.pop, ("lookup", "adaptation", "kalman"))
    steps = observer.pop("steps", None)
    doubts = {f"doubt_{key}": value for key, value in observer.pop("doubts").items()}
    stored = lookup | adaptation | doubts

    def at(index: int, *keys: str) -> Data:
        return {key: stored[key][index] for key in keys}

    facts = about(verdict) | verdict.figures()
    facts["coulombic_efficiency"] = lookup["coulombic_efficiency"]
    for section in (observer, adaptation, kalman, doubts):
        facts |= {key: value for key, value in section.items() if not isinstance(value, list)}
    facts |= ends("rate_factors", adaptation["rate_factors"])
    for key, value in observer.items():
        if isinstance(value, list):
            facts |= ends(key, value)
    bands, segments = range(len(doubts["doubt_r0_ohm"])), range(len(lookup["soc"]) - 1)
    sheets: dict[str, Records] = {
        "about": ({"key": key, "value": value} for key, value in facts.items()),
        "factors": (
            {"factor": FACTORS[factor], "low": low, "high": high}
            | at(factor, "new_factors", "ratio_weights", "prior_v2", "range_weights")
            for factor, (low, high) in enumerate(adaptation["factor_ranges"])
        ),
        "curves": (
            {
                "temperature_c": celsius,
                "soc": soc,
                "ocv_v": lookup["outputs"][0][row][knot],
                "r0_ohm": lookup["r0_ohm"][row][knot],
                "capacity_ah": lookup["capacity_ah"][row],
                **{f"rc{n}_r_ohm": ohms[row] for n, ohms in enumerate(lookup["rc_r_ohm"], 1)},
            }
            for row, celsius in enumerate(lookup["temperature_c"])
            for knot, soc in enumerate(lookup["soc"])
        ),
        "segments": (
            {
                "band": band + 1,
                "segment": segment + 1,
                **at(segment, "ocv_slopes_v", "doubt_ocv_v_per_as"),
                "doubt_r0_ohm": doubts["doubt_r0_ohm"][band][segment],
            }
            for band in bands
            for segment in segments
        ),
    }
    if lookup["rc_tau_s"]:
        sheets["pairs"] = (
            {
                "pair": pair + 1,
                "band": band + 1,
                **at(pair, "rc_tau_s", "rc_weights"),
                "pulse_share_mean": mean,
                "pulse_share_gap": gap,
                "doubt_rc_ohm": doubts["doubt_rc_ohm"][pair][band],
                **at(pair, "doubt_rc_v", "doubt_rc_bend", "doubt_rc_peak_v"),
            }
            for pair, (mean, gap) in enumerate(adaptation["pulse_shares"])
            for band in bands
        )
    if steps:
        sheets["steps"] = (
            {"key": key, "index": " ".join(str(i + 1) for i in index), "value": value}
            for key, index, value in _entries("", (), steps)
        )
    return sheets


def _entries(
    key: str, index: tuple[int, ...], value: Any
) -> Iterator[tuple[str, tuple[int, ...], Any]]:
    if isinstance(value, dict):
        for name, part in value.items():
            yield from _entries(f"{key}.{name}".lstrip("."), index, part)
    elif isinstance(value, list):
        for place, part in enumerate(value):
            yield from _entries(key, (*index, place), part)
    else:
        yield key, index, value

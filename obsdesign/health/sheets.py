"""A health table as rows for a spreadsheet. Segments, bands and pairs count from 1."""

from obsdesign.codegen.interface import Records
from obsdesign.codegen.spreadsheet import about, ends
from obsdesign.health.check import HealthVerdict


def list_sheets(verdict: HealthVerdict) -> dict[str, Records]:
    # Through JSON, so that every number is written as it is in gains.json.
    observer = verdict.table.observer.model_dump(mode="json")
    lookup, adaptation, disturbances = (observer[key] for key in ("lookup", "adaptation", "doubts"))
    facts = about(verdict) | verdict.figures()
    facts |= {
        "coulombic_efficiency": lookup["coulombic_efficiency"],
        "rate_factors": adaptation["rate_factors"],
    }
    for section in (
        observer,
        adaptation,
        observer["kalman"],
        {f"doubt_{k}": v for k, v in disturbances.items()},
    ):
        facts |= {
            key: value for key, value in section.items() if not isinstance(value, list | dict)
        }
    facts |= {key: value for key, value in observer.items() if isinstance(value, list)}
    for key in [key for key, value in facts.items() if isinstance(value, list)]:
        facts |= ends(key, facts.pop(key))
    bands, segments = range(len(disturbances["r0_ohm"])), range(len(lookup["soc"]) - 1)
    sheets = {
        "about": ({"key": key, "value": value} for key, value in facts.items()),
        "factors": (
            {
                "factor": name,
                "low": adaptation["factor_ranges"][i][0],
                "high": adaptation["factor_ranges"][i][1],
                **{
                    key: adaptation[key][i]
                    for key in ("new_factors", "ratio_weights", "prior_v2", "range_weights")
                },
            }
            for i, name in enumerate(("r0", "rc", "speed"))
        ),
        "curves": (
            {
                "temperature_c": celsius,
                "soc": soc,
                "ocv_v": lookup["outputs"][0][row][knot],
                "r0_ohm": lookup["r0_ohm"][row][knot],
                "capacity_ah": lookup["capacity_ah"][row],
                **{
                    f"rc{pair + 1}_r_ohm": ohms[row] for pair, ohms in enumerate(lookup["rc_r_ohm"])
                },
            }
            for row, celsius in enumerate(lookup["temperature_c"])
            for knot, soc in enumerate(lookup["soc"])
        ),
        "segments": (
            {
                "band": band + 1,
                "segment": segment + 1,
                "ocv_slopes_v": adaptation["ocv_slopes_v"][segment],
                "doubt_ocv_v_per_as": disturbances["ocv_v_per_as"][segment],
                "doubt_r0_ohm": disturbances["r0_ohm"][band][segment],
            }
            for band in bands
            for segment in segments
        ),
        "pairs": (
            {
                "pair": pair + 1,
                "band": band + 1,
                "rc_tau_s": tau_s,
                "rc_weights": adaptation["rc_weights"][pair],
                "pulse_share_mean": adaptation["pulse_shares"][pair][0],
                "pulse_share_gap": adaptation["pulse_shares"][pair][1],
                "doubt_rc_ohm": disturbances["rc_ohm"][pair][band],
                **{
                    f"doubt_{key}": disturbances[key][pair]
                    for key in ("rc_v", "rc_bend", "rc_peak_v")
                },
            }
            for pair, tau_s in enumerate(lookup["rc_tau_s"])
            for band in bands
        ),
    }
    return {name: rows for name, rows in sheets.items() if name != "pairs" or lookup["rc_tau_s"]}

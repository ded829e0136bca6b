"""A general model's table as rows for a spreadsheet. Regions count from 1."""

from obsdesign.codegen.interface import Records
from obsdesign.codegen.spreadsheet import about, ends
from obsdesign.lipschitz.check import SystemVerdict


def list_sheets(verdict: SystemVerdict) -> dict[str, Records]:
    # Through JSON, so that every number is written as it is in gains.json.
    model, data = verdict.table.model, verdict.table.model_dump(mode="json")
    observer, claim = data["observer"], data["claim"]
    facts = {key: value for key, value in about(verdict).items() if value is not None} | {
        "conventions": "Gains are per sample, in the state's unit per unit of the output.",
        "sample_time_s": model.sample_time_s,
        "settling_samples": claim["settling_samples"],
        "scheduling": model.scheduling,
    }
    for item in model.inputs:
        facts |= ends(f"input_{item.name}", item.range)
    modes = list(enumerate(observer["regions"], start=1))
    return {
        "about": [{"key": key, "value": value} for key, value in facts.items()],
        "states": [
            {
                "state": state.name,
                "unit": state.unit,
                "error_bound": claim["error_bounds"][i],
                "error_limit": claim["error_limits"][i],
                **ends("plausible", observer["plausible_states"][i]),
            }
            for i, state in enumerate(model.states)
        ],
        "outputs": [
            {"output": output.name, "unit": output.unit, "innovation_limit": limit}
            for output, limit in zip(model.outputs, observer["innovation_limits"], strict=True)
        ],
        "regions": [
            {
                "region": number,
                **ends("enter", mode["enter"]),
                **ends("leave", mode["leave"]),
                "dwell_samples": mode["dwell_samples"],
            }
            for number, mode in modes
        ],
        "gains": [
            {"region": number, "state": state.name, "output": output.name, "gain": gain}
            for number, mode in modes
            for state, row in zip(model.states, mode["gain"], strict=True)
            for output, gain in zip(model.outputs, row, strict=True)
        ],
    }

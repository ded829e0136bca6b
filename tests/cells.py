"""Specs for tests."""

import json
from pathlib import Path

import numpy as np

import obsdesign

ROOT = Path(__file__).resolve().parent.parent


def example(name, **options):
    spec = obsdesign.Spec.from_file(ROOT / "examples" / name / "design.toml")
    return spec.model_copy(update={"design": obsdesign.Options(**options)}) if options else spec


def linear_cell(**changes):
    """A 2 Ah cell whose OCV rises by 1 V. Each change is merged into the section of its name."""
    sections = {
        "cell": {
            "capacity_ah": 2.0,
            "soc_range": (0.05, 0.95),
            "ocv": {"polynomial": [3.0, 1.0]},
            "r0_ohm": 0.02,
            "rc": [{"r_ohm": 0.01, "tau_s": 20.0}],
        },
        "operation": {"sample_time_s": 1.0, "max_discharge_a": 4.0, "max_charge_a": 2.0},
        "errors": {"voltage_v": 0.01, "current_a": 0.01},
    }
    return obsdesign.Spec(**merged(sections, changes))


def ladder_cell(**changes):
    """The linear cell with no interval, so that its claim rests on a ladder of gains."""
    return linear_cell(**merged({"design": {"interval": False}}, changes))


def full_cell(**changes):
    """The linear cell with polarisation, hysteresis, a current share and block errors."""
    sections = {
        "cell": {
            "polarisation": [
                {"r_ohm": {"soc": [0, 0.5, 1], "values": [0.012, 0.008, 0.009]}, "tau_s": 30.0},
                {"r_ohm": 0.005, "tau_s": 4.0, "saturation_a": 3.0},
            ],
            "hysteresis": {"voltage_v": 0.004, "charge_ah": 0.05},
        },
        "errors": {
            "voltage_v": 0.03,
            "current_share": 0.01,
            "block": {"duration_s": 10, "below_v": 0.006, "above_v": 0.004, "below_v_per_a": 0.002},
        },
    }
    return linear_cell(**merged(sections, changes))


def merged(sections, changes):
    return sections | {
        key: sections.get(key, {}) | change if isinstance(change, dict) else change
        for key, change in changes.items()
    }


def tampered(table, folder, change):
    """Write the table with `change` applied to its JSON, and return the path."""
    data = json.loads(table.to_json())
    change(data)
    path = folder / "tampered.json"
    path.write_text(json.dumps(data))
    return path


def _walk(data, path):
    *parents, last = [int(p) if p.lstrip("-").isdigit() else p for p in path.split("/")]
    for key in parents:
        data = data[key]
    return data, last


def times(factor, *paths):
    """A change for `tampered`. A path is like "observer/stages/-1/gains"."""

    def change(data):
        for path in paths:
            parent, key = _walk(data, path)
            parent[key] = (np.array(parent[key]) * factor).tolist()

    return change


def put(path, value):
    def change(data):
        parent, key = _walk(data, path)
        parent[key] = value

    return change


def leaves(node, path=()):
    """The path of every number."""
    if isinstance(node, dict | list):
        for key, item in node.items() if isinstance(node, dict) else enumerate(node):
            yield from leaves(item, (*path, key))
    elif isinstance(node, int | float):
        yield "/".join(map(str, path))

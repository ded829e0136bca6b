"""Specs written as design files and read back."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

from obsdesign import InputError, Spec
from obsdesign.cell.design_file import design_files, write_design_files
from obsdesign.cell.sources import changed

EXAMPLES = sorted((Path(__file__).parents[2] / "examples").glob("*/design.toml"))
OTHER_FAMILIES = ("health", "pack", "core-temperature", "single-particle")
EXAMPLES = [path for path in EXAMPLES if path.parent.name not in OTHER_FAMILIES]
AWKWARD = "a \"cell\"\\ \n[errors]\r\x00\x7f\x1a\u2028 µ\U0001f50b # = '''"


def random_spec(seed):
    random = np.random.default_rng(seed)
    soc = [-0.05, *np.sort(random.uniform(0, 1, 12)), 1.04]
    grid = {"soc": soc, "temperature_c": [-10.5, 0.1 + 0.2, 45]}

    def table(scale):
        return grid | {"values": (scale * random.uniform(1, 2, (3, 14))).tolist()}

    over_temperature = {"temperature_c": np.linspace(-20, 60, 11).tolist()}
    return Spec(
        name=AWKWARD,
        cell={
            "capacity_ah": over_temperature | {"values": random.uniform(2, 3, 11).tolist()},
            "soc_range": (0.1, 0.9),
            "ocv": table(2.1),
            "r0_ohm": table(1e-5),
            "rc": [{"r_ohm": 0.01, "c_farad": 1e3 / 3}, {"r_ohm": 1e-7, "tau_s": 5}],
        },
        sensors={
            "ocv": {"unit": "%", "curve": table(-1e4), "error": 1},
            "force": {"unit": 'm"V', "curve": lambda soc: soc**2, "error": 1 / 3},
        },
        operation={"sample_time_s": 1, "max_discharge_a": 3, "max_charge_a": 0},
        errors={"voltage_v": 0.01, "current_a": 0},
        design={"max_gain": {"force": 0.1}, "region_edges": [], "correct_rc": True},
    )


@pytest.mark.parametrize("source", [*EXAMPLES, 0, 1], ids=str)
def test_a_saved_spec_reads_back_exactly(source, tmp_path):
    spec = random_spec(source) if isinstance(source, int) else Spec.from_file(source)
    assert Spec.from_file(spec.save(tmp_path / "new")).model_dump() == spec.model_dump()


def test_polarisation_hysteresis_and_block_errors_read_back_exactly(tmp_path):
    spec = random_spec(0)

    def table(scale):
        values = scale * np.array(spec.cell.ocv.values)
        return spec.cell.ocv.model_dump() | {"values": values.tolist()}

    sides = ["below_v", "above_v", "below_v_per_a", "above_v_per_a"]
    block = {name: table(0.01 * number) for number, name in enumerate(sides, 1)}
    keys = spec.model_dump()
    keys["cell"]["hysteresis"] = {"voltage_v": table(0.005), "charge_ah": 0.1}
    keys["cell"]["polarisation"] = [
        {"r_ohm": table(1.5), "tau_s": 3, "saturation_a": 2},  # over 1 ohm, and not milliohm
        {"r_ohm": table(0.002), "tau_s": 200},
    ]
    keys["errors"] |= {"current_share": 0.01, "block": block | {"duration_s": 30}}
    keys["operation"]["max_load_a"] = 2
    keys["design"] = {"light_load_a": 1, "full_charge_every_h": 24, "full_soc": 0.85}
    for sensor in keys["sensors"].values():
        sensor["block_error"] = 0.1
    spec = Spec(**keys)
    assert Spec.from_file(spec.save(tmp_path)).model_dump() == spec.model_dump()


def test_comments_stand_above_their_keys_and_stay_comments():
    spec = random_spec(0)
    keys = ["errors.voltage_v", "tolerances.capacity", "cell.rc[1].tau_s", "sensors.ocv.error"]
    comments = {key: f"{AWKWARD} about {key}" for key in [*keys, "errors", "cell.rc"]}
    text = design_files(spec, header=[AWKWARD, "", "x" * 300], comments=comments)["design.toml"]
    plain = tomllib.loads(design_files(spec)["design.toml"])
    assert tomllib.loads(text) == plain | {"tolerances": {"capacity": 0.0}}
    for key in keys:
        assert f"about {key}\n{key.rpartition('.')[2]} = " in text
    assert "about errors\n[errors]" in text
    with pytest.raises(ValueError, match=r"errors\.volts"):
        design_files(spec, comments={"errors.volts": "lost"})


def test_no_file_is_replaced_unasked(tmp_path):
    spec = random_spec(0)
    (tmp_path / "r0.csv").write_text("mine")
    with pytest.raises(InputError, match=r"r0\.csv: it exists already.*--force"):
        spec.save(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["r0.csv"]
    spec.save(tmp_path, force=True)
    spec.save(tmp_path)  # the same files again lose nothing
    with pytest.raises(InputError, match=r"design\.toml: it exists already"):
        changed(spec, errors={"voltage_v": 0.02}).save(tmp_path)
    (tmp_path / "plot.svg").mkdir()
    with pytest.raises(InputError, match="a folder"):
        write_design_files({"plot.svg": b""}, tmp_path, force=True)

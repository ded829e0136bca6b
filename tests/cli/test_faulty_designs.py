"""Design files and tables with wrong units, types and keys: each message is ours, and works."""

import copy
import json
import re
import tomllib
from functools import reduce
from operator import getitem
from pathlib import Path

import pytest
from cells import ROOT, full_cell, ladder_cell

import obsdesign
from obsdesign import InputError, NoCertificateError
from obsdesign.api import families, inputs
from obsdesign.api.unit_notes import unit_notes

CELL_FAMILIES = ["single-cell", "pack", "health"]
FOREIGN = re.compile(
    r"(?i)should|pydantic|valid (number|int|bool|str|tuple|dict)|instance of|validation|"
    r"field required|permitted|unable to|does not fit here|\[key\]"
)


def starter(family):
    return tomllib.loads(families.named(family).starter())


def parsed(data):
    return inputs.parse_design(data, Path("design.toml"))


def changed(data, path, value):
    data = copy.deepcopy(data)
    holder = reduce(getitem, path[:-1], data)
    if value is None:
        del holder[path[-1]]
    else:
        holder[path[-1]] = value
    return data


def path_of(key):
    return [int(part) if part.isdigit() else part for part in re.findall(r"\w+", key)]


def paths(data, depth):
    keys = list(data) if isinstance(data, dict) else [0] if isinstance(data, list) and data else []
    for key in keys if depth else ():
        yield (key,)
        yield from ((key, *rest) for rest in paths(data[key], depth - 1))


def messages(data, read, depth):
    for path in paths(data, depth):
        for value in ("x", True, -5, 300.5, float("nan"), [], [1, 2, 3], {"Zz": 1}, None):
            try:
                read(changed(data, path, value))
            except InputError as error:
                yield str(error)


@pytest.mark.parametrize("family", families.FAMILIES)
def test_no_message_about_a_design_file_is_pydantics(family):
    found = list(messages(starter(family), parsed, 4))
    assert len(found) > 100
    assert [text for text in found if FOREIGN.search(text) or text[:12] != "design.toml:"] == []


@pytest.mark.parametrize("name", ["samsung-25r", "pack", "health", "core-temperature"])
def test_no_message_about_a_table_is_pydantics(name):
    data = json.loads((ROOT / "regions" / f"{name}.json").read_text())
    found = list(messages(data, lambda each: inputs._table(each, "gains.json"), 2))
    assert len(found) > 100
    assert [text for text in found if FOREIGN.search(text) or text[:11] != "gains.json:"] == []


def assert_noted_and_mended(data, key, value):
    assert unit_notes(parsed(data)) == []
    (note,) = unit_notes(parsed(changed(data, path_of(key), value)))
    assert note.startswith(f"{key} is {value:g}, ")
    mended = float(re.search(r"write (\S+)\.$", note)[1])
    assert unit_notes(parsed(changed(data, path_of(key), mended))) == []
    return mended


@pytest.mark.parametrize("family", CELL_FAMILIES)
@pytest.mark.parametrize(
    "key",
    [
        "cell.capacity_ah",
        "cell.r0_ohm",
        "cell.rc[0].r_ohm",
        "operation.max_discharge_a",
        "operation.sample_time_s",
        "errors.voltage_v",
        "errors.current_a",
    ],
)
def test_a_value_in_thousandths_is_noted(family, key):
    data = starter(family)
    ohm = 0.05 / data["cell"]["capacity_ah"]
    data["cell"] |= {"r0_ohm": ohm, "rc": [{"r_ohm": ohm / 2, "tau_s": 40}]}
    right = reduce(getitem, path_of(key), data)
    assert assert_noted_and_mended(data, key, 1000 * right) == pytest.approx(right, rel=1e-5)


def test_other_units_are_noted_too():
    data = full_cell(tolerances={"resistance": 0.1}).model_dump(mode="json", exclude_none=True)
    for key in ("errors.block.below_v", "cell.hysteresis.voltage_v", "tolerances.hysteresis_v"):
        assert assert_noted_and_mended(data, key, 5) == 0.005
    assert assert_noted_and_mended(data, "cell.polarisation[0].tau_s", 30_000) == 30
    assert assert_noted_and_mended(data, "tolerances.resistance", 2) == 0.02
    for key, value, words in (
        ("cell.ocv.polynomial", [3000, 1000], "If that is in mV, write 3.5"),
        ("cell.ocv.polynomial", [4, -1], "depth of discharge"),
        ("operation.tested_temperature_c", [50, 104], "degF"),
    ):
        assert words in unit_notes(parsed(changed(data, path_of(key), value)))[0]
    pack = starter("pack")
    pack["pack"] = {"capacity_ah": [pack["cell"]["capacity_ah"]] * 2}
    assert assert_noted_and_mended(pack, "pack.capacity_ah[1]", 50_000) == 50


@pytest.mark.parametrize(
    ("key", "value", "right"),
    [
        ("cell.coulombic_efficiency", 99.5, 0.995),
        ("health.end_of_life", 160, 1.6),
        ("health.reference_soc", 50, 0.5),
        ("health.reference_temperature_c", 298.15, 25),
    ],
)
def test_a_refusal_gives_per_cent_and_kelvin_in_the_right_unit(key, value, right):
    with pytest.raises(InputError, match=rf"{key}: must be at most .*, write {right:g}\.$"):
        parsed(changed(starter("health"), path_of(key), value))
    assert parsed(changed(starter("health"), path_of(key), right))


def test_a_range_in_kelvin_is_blamed_on_its_unit():
    with pytest.raises(InputError, match=r"temperature_range_c: .* not in kelvin"):
        parsed(changed(starter("health"), ["operation", "temperature_range_c"], [283, 318]))


def test_the_command_prints_the_note_and_the_function_warns(cli, tmp_path):
    text = re.sub(
        r"(?m)^capacity_ah = \S+", "capacity_ah = 50000", families.named("pack").starter()
    )
    (tmp_path / "pack.toml").write_text(text)
    status, _, notes = cli("design", tmp_path / "pack.toml", "-o", tmp_path)
    assert (status, "pack.toml: cell.capacity_ah is 50000" in notes) == (0, True)
    with pytest.warns(UserWarning, match=r"in mAh, write 50"):
        obsdesign.design(tmp_path / "pack.toml")


def test_a_failed_design_suggests_nothing_that_is_set_already():
    with pytest.raises(NoCertificateError, match=r"longer design\.settling_time_s\.$"):
        obsdesign.design(ladder_cell(design={"settling_time_s": 1, "initial_rc_share": 0}))

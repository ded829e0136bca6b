"""Methods side by side, the options that each honours, and what a refusal says."""

import json
import re

import numpy as np
import pytest
from cells import ROOT, ladder_cell, linear_cell

import obsdesign
from obsdesign import InputError, NoCertificateError
from obsdesign.cell.linearised import noise_gain

OWN_GAINS = ROOT / "examples" / "own-gains" / "design.toml"
FALLING = {"soc": [0, 0.45, 0.55, 1], "values": [3.0, 3.6, 3.57, 4.2]}


def two_regions(upper_gain=(-0.002, 0.01), lower_gain=(-0.002, 0.01)):
    pairs = ((0, 0.5), lower_gain), ((0.5, 1), upper_gain)
    return [{"soc": soc, "gain": {"voltage": gain}} for soc, gain in pairs]


def test_each_row_is_what_that_method_designs():
    spec = linear_cell(cell={"ocv": FALLING}, design={"region_edges": (0.5,), "interval": False})
    frame = obsdesign.compare_methods(spec)
    assert frame["verified"].to_dict() == {"lmi": True, "sector": False, "riccati": True}
    claim = obsdesign.design(spec, method="riccati").claim
    assert frame.loc["riccati", "soc_error_bound"] == claim.soc_error_bound
    assert frame.loc["riccati", "settling_time_s"] == claim.settling_time_s
    assert np.isnan(frame.loc["sector", "soc_error_bound"])
    assert "not monotonic" in frame.loc["sector", "note"]


def test_one_matrix_per_region_needs_a_dwell_time():
    spec = linear_cell(design={"region_edges": (0.5,), "lyapunov": "per-region"})
    assert (obsdesign.compare_methods(spec)["dwell_time_s"] > 0).all()


def test_the_noise_gain_against_its_closed_form():
    spec = linear_cell(design={"regions": two_regions((0.04,), (0.01,))})
    # e+ = (1 - L) e - L v has the variance L / (2 - L) times that of v.
    assert noise_gain(obsdesign.design(spec)) == pytest.approx(
        0.01 / 3 * (0.04 / 1.96) ** 0.5, 1e-4
    )


def test_the_command(cli, tmp_path):
    status, out, _ = cli("methods", OWN_GAINS, "--json")
    rows = json.loads(out)
    assert (status, [row["method"] for row in rows]) == (0, ["given", "lmi", "sector", "riccati"])
    assert {row["dwell_time_s"] for row in rows} == {0}
    hopeless = tmp_path / "design.toml"
    hopeless.write_text(OWN_GAINS.read_text().replace("voltage_v = 0.012", "voltage_v = 2"))
    status, out, _ = cli("methods", hopeless)
    assert (status, out.count("failed"), out.count("No observer can work")) == (1, 4, 4)
    assert cli("methods", tmp_path / "missing.toml")[0] == 2
    assert cli("methods", OWN_GAINS, "--solver", "mosek")[0] == 2


@pytest.mark.parametrize(
    ("options", "method", "key"),
    [
        ({"regions": two_regions()}, "riccati", "method"),
        ({"regions": two_regions()}, "lmi", "method"),
        ({"regions": two_regions(), "method": "sector"}, None, "method"),
        ({"regions": two_regions((0.01,), (0.01,)), "correct_rc": True}, None, "correct_rc"),
        ({"regions": two_regions(), "count_in_bands": True}, None, "count_in_bands"),
        ({"count_in_bands": True}, "sector", "count_in_bands"),
        ({"count_in_bands": True, "correct_rc": True}, "riccati", "count_in_bands"),
        ({"count_in_bands": True, "lyapunov": "per-region"}, None, "count_in_bands"),
        ({"poles_per_s": (-0.1, -0.01)}, None, "poles_per_s"),
        ({"full_charge_every_h": 24, "full_soc": 0.9}, "riccati", "full_charge_every_h"),
        ({"full_charge_every_h": 24, "interval": False}, None, "full_charge_every_h"),
        ({"full_charge_every_h": 24, "full_soc": 0.95}, None, "full_soc"),
    ],
)
def test_a_key_that_cannot_be_honoured_is_refused(options, method, key):
    with pytest.raises(InputError, match=rf"design\.{key}: "):
        obsdesign.design(linear_cell(design=options), method=method)


def test_a_key_without_effect_is_noted_in_the_table():
    idle = {"bound_slack": 0.0, "count_in_bands": True, "longest_pause_s": 60, "solver": "scs"}
    notes = obsdesign.design(linear_cell(design=idle), method="riccati").origin.notes
    assert {note.split()[0] for note in notes[1:]} == {f"design.{key}" for key in idle}
    for cell in (linear_cell, ladder_cell):
        assert not obsdesign.design(cell(design={"bound_slack": 0.0})).origin.notes
    (note,) = obsdesign.design(ladder_cell(design={"light_load_a": 1})).origin.notes
    assert note.startswith("design.light_load_a had no effect")


def refusal(**options):
    with pytest.raises(NoCertificateError) as error:
        obsdesign.design(linear_cell(design=options))
    return str(error.value)


def test_a_refusal_names_the_region_with_the_wrong_sign():
    assert re.match(r"In region 2 .*sign", refusal(regions=two_regions((0.001, -0.01))))


def test_a_refusal_names_the_slow_region_and_a_rate_that_works():
    regions = two_regions((-0.001, 0.001))
    text = refusal(regions=regions, decay_rate_per_s=0.005)
    rate = float(re.match(r"In region 2 .* decay at only (\S+)/s", text)[1])
    assert obsdesign.design(linear_cell(design={"regions": regions, "decay_rate_per_s": rate / 2}))


def test_a_refusal_names_the_gain_cap_if_that_is_the_cause():
    wishes = {"correct_rc": True, "region_edges": (), "decay_rate_per_s": 0.02}
    assert "Raise that cap" in refusal(**wishes, max_gain={"voltage": 0.002})
    assert obsdesign.design(linear_cell(design=wishes))

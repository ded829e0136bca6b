"""`method = "riccati"`: from a cell to a verified table."""

import json

import numpy as np
import pandas as pd
import pytest
from cells import example, linear_cell
from plant import Plant

import obsdesign
from obsdesign import InputError, NoCertificateError, lipschitz

CURVED = {"soc": [0, 0.1, 0.2, 0.5, 0.8, 0.9, 1], "values": [2.6, 3.2, 3.4, 3.5, 3.6, 3.8, 4.2]}


def riccati(ocv=CURVED, **options):
    return obsdesign.design(linear_cell(cell={"ocv": ocv}, design=options), method="riccati")


def soc_gains(table):
    return np.array(table.observer.stages[-1].gains)[0, :, -1, 0]


def test_the_papers_cell_verifies_and_survives_stress(shared, cli, tmp_path):
    design_file = shared / "cells" / "samsung-25r" / "design.toml"
    assert cli("design", design_file, "--method", "riccati", "-o", tmp_path)[0] == 0
    status, out, _ = cli("verify", tmp_path / "gains.json", "--json")
    claim = json.loads(out)
    assert (status, claim["initial_soc_error"]) == (0, 1)
    assert claim["soc_error_bound"] < 1.1 * claim["floor"]
    assert cli("stress", tmp_path / "gains.json", "--runs", 30)[0] == 0


@pytest.mark.parametrize("options", [{}, {"correct_rc": True}])
def test_a_curved_ocv_is_split_and_survives_stress(options):
    table = riccati(**options)
    assert table.origin.method == "riccati"
    assert len(table.observer.regions) > 1
    assert table.observer.corrects_rc == bool(options)
    assert table.claim.soc_error_bound < 0.08
    assert not obsdesign.stress(table, runs=30).broken


def test_an_ocv_too_curved_for_one_region():
    # One gain that is fast enough at a slope of 0.2 V overshoots at 6 V.
    quintic = {"polynomial": [3, 0.2, 0, 0, 0, 1.2]}
    whole = riccati(quintic, decay_rate_per_s=0.1, region_edges=())
    split = riccati(quintic, decay_rate_per_s=0.1)
    assert whole.claim.soc_error_bound > 0.2
    assert split.claim.soc_error_bound < 0.06
    assert split.claim.initial_soc_error == 1
    assert not obsdesign.stress(split, runs=30).broken


@pytest.mark.parametrize(("start", "estimate", "bias"), [(0.9, 0.0, 1), (0.4, 1.0, -1)])
def test_the_bound_holds_on_a_separately_written_plant(start, estimate, bias):
    table, rows, truth = riccati(), [], []
    plant = Plant(table.model.model_dump(exclude_none=True), start, [0.04])
    for second in range(int(table.claim.settling_time_s) + 600):
        current_a = 4.0 if second % 60 < 24 else -2.0
        rows.append((second, plant.voltage_v(current_a) + 0.01 * bias, 0.01 * bias - current_a))
        truth.append(plant.soc)
        plant.advance(current_a, 1.0)
    log = pd.DataFrame(rows, columns=["Test Time / s", "Voltage / V", "Current / A"])
    errors = np.abs(obsdesign.replay(table, log, initial_soc=estimate).soc - np.array(truth))
    assert errors[-600:].max() <= table.claim.soc_error_bound


def test_the_gain_is_no_larger_than_the_decay_rate_needs():
    # With slopes from 0.5 to 1.5, the scalar Riccati equation gives rate (1/0.5 + 1/1.5).
    ocv = {"soc": [0, 0.5, 1], "values": [3.0, 3.25, 4.0]}
    table = riccati(ocv, decay_rate_per_s=0.01, region_edges=())
    assert soc_gains(table) == pytest.approx([0.01 * (2 + 2 / 3)], rel=0.1)
    assert obsdesign.verify(table).decay_rate_per_s >= 0.01


@pytest.mark.parametrize("poles", [(-0.06, -0.01), (-0.03, -0.03)])
def test_the_table_has_the_poles_asked_for(poles):
    table = riccati({"polynomial": [3, 1]}, poles_per_s=poles)
    rates = np.log(lipschitz.error_dynamics(table).poles().astype(complex))
    assert np.poly(rates).real == pytest.approx(np.poly(poles), rel=0.05)


def test_wishes_are_met():
    assert soc_gains(riccati(max_gain={"voltage": 0.005})).max() <= 0.005
    claim = riccati(settling_time_s=300).claim
    assert (claim.settling_time_s, claim.initial_soc_error) == (300, 1)
    assert claim.soc_error_bound < 0.04
    assert riccati(initial_soc_error=0.1).claim.initial_soc_error == 0.1
    table = riccati(lyapunov="per-region", region_edges=(0.5,), initial_soc_error=0.1)
    assert len(table.proof.lyapunov) == 2
    assert table.observer.regions[0].dwell_samples > 1


def test_two_sensors_get_a_bound_from_any_start_and_can_count_in_bands():
    table = obsdesign.design(example("lfp-force", method="riccati", count_in_bands=True))
    assert table.claim.initial_soc_error == 1
    assert table.claim.soc_error_bound < 0.06  # the voltage alone has a floor of 0.147
    assert table.observer.stages[-1].counting_regions


def test_each_temperature_band_gets_its_gain():
    table = obsdesign.design(example("temperature"), method="riccati")
    assert len(table.observer.stages[0].gains) == 2
    assert not obsdesign.stress(table, runs=20).broken


def test_refusals():
    with pytest.raises(NoCertificateError, match=r"region 1 .*fails the Lipschitz test.*narrower"):
        riccati(poles_per_s=(-0.2, -0.1), region_edges=())
    with pytest.raises(NoCertificateError, match=r"In region .* exceeds design\.max_gain"):
        riccati(max_gain={"voltage": 0.005}, decay_rate_per_s=0.01, region_edges=(0.5,))
    twins = {"rc": [{"r_ohm": 0.01, "tau_s": 20.0}] * 2}
    with pytest.raises(NoCertificateError, match="distinct time constants"):
        obsdesign.design(
            linear_cell(cell=twins, design={"poles_per_s": [-0.1] * 3, "region_edges": ()}),
            method="riccati",
        )
    for poles in [(-0.1,), (0.1, -0.1)]:
        with pytest.raises(InputError, match="poles_per_s"):
            riccati(poles_per_s=poles)

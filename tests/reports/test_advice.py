"""What is said of a bound that is too wide, and that following it helps."""

import json
from functools import cache

import pytest
from cells import example, linear_cell
from pages import read

import obsdesign
from obsdesign.cell.advice.cautions import choose_hints
from obsdesign.cell.sources import changed
from obsdesign.sweeps.grid import list_cases

NOISY = {"voltage_v": 0.08, "voltage_noise_v": 0.02}
LOADED = {"duration_s": 10.0, "below_v": 0.01, "above_v": 0.01, "load_memory_s": 20.0}
LOADED |= {"below_v_per_a": 0.04, "above_v_per_a": 0.04}
BLIND = {"voltage_v": 0.027, "voltage_noise_v": 0.002}
SHALLOW = {"ocv": {"polynomial": [3.3, 0.05]}}
SLOW, EARLY = {"rc": [{"r_ohm": 0.05, "tau_s": 100.0}]}, {"settling_time_s": 50.0}


def service(**sections):
    return changed(example("lfp-service"), **sections)


# Per cause: a spec, and the key that the first hint must name.
CASES = {
    "slack": (lambda: linear_cell(errors=NOISY, design={"bound_slack": 0.5}), "design.bound_slack"),
    "flat": (lambda: service(design={"full_charge_every_h": None}), "design.full_charge_every_h"),
    "load": (lambda: linear_cell(errors={"block": LOADED}), "design.light_load_a"),
    "rare charges": (
        lambda: service(design={"full_charge_every_h": 96.0}),
        "design.full_charge_every_h",
    ),
    "capacity": (lambda: service(tolerances={"capacity": 0.1}), "tolerances.capacity"),
    "half full": (lambda: service(design={"full_soc": 0.8}), "design.full_soc"),
    "early": (lambda: linear_cell(cell=SLOW, design=EARLY), "design.settling_time_s"),
    "blind": (lambda: linear_cell(cell=SHALLOW, errors=BLIND), "errors.voltage_v"),
    "no knee": (lambda: linear_cell(cell=SHALLOW), "errors.voltage_v"),
}


@cache
def verdict_of(case):
    return obsdesign.verify(obsdesign.design(CASES[case][0]()))


def following(spec, hint):
    """The hint's keys are set as a user would set them in the file."""
    (case,) = list_cases(spec, {key: [value] for key, value in hint.keys.items()})
    return obsdesign.design(case.job.spec())


@pytest.mark.parametrize("case", CASES)
def test_each_hint_gives_about_the_bound_that_it_names(case):
    (make, key), verdict = CASES[case], verdict_of(case)
    hints = choose_hints(verdict.breakdown)
    assert key in hints[0].keys
    assert f"What would help most: {hints[0]}." in verdict.cautions()[0].text
    for hint in [hint for hint in hints if hint.keys]:
        bound = following(make(), hint).claim.soc_error_bound
        assert bound == pytest.approx(hint.bound, rel=0.06), hint
        assert bound < 0.96 * verdict.soc_error_bound


def test_a_charge_that_is_advised_is_one_that_the_observer_recognises():
    plateau = {"ocv": {"soc": [0, 0.8, 1], "values": [3.3, 3.35, 3.55]}}
    spec = linear_cell(cell=plateau, errors={"current_a": 0.002})
    hint = choose_hints(obsdesign.verify(obsdesign.design(spec)).breakdown)[0]
    observer = obsdesign.Observer(following(spec, hint), initial_soc=0.3)
    at_the_top = [observer.step(current_a=0.0, voltage_v=3.5) for _ in range(300)]
    assert 0.9 < hint.keys["design.full_soc"] <= at_the_top[-1].soc_low


def test_the_slack_is_blamed_and_not_the_cell():
    ladder = linear_cell(errors=NOISY | {"voltage_v": 0.09}, design={"interval": False})
    for verdict in (verdict_of("slack"), obsdesign.verify(obsdesign.design(ladder))):
        ((_, text),) = verdict.cautions()
        assert "design.bound_slack widens the bound" in text
        assert "The cell and its sensors" not in text
    tight = obsdesign.verify(obsdesign.design(changed(ladder, design={"bound_slack": 0.0})))
    assert (tight.soc_error_bound <= 0.1, tight.cautions()) == (True, [])


def test_the_terminal_and_the_certificate_give_the_same_caution(cli, tmp_path):
    verdict, gains = verdict_of("flat"), tmp_path / "gains.json"
    verdict.table.save(gains)
    (caution,) = json.loads(cli("verify", gains, "--json")[1])["cautions"]
    assert "too wide to be useful" in caution
    assert caution in cli("verify", gains)[1]
    assert caution in cli("report", gains)[1]
    assert caution in read(tmp_path / "certificate.html").text


def test_a_full_charge_that_gives_nothing_is_called_so():
    idle = {"full_charge_every_h": 100.0, "full_soc": 0.9}
    verdict = obsdesign.verify(obsdesign.design(linear_cell(design=idle)))
    assert [lead for lead, _ in verdict.cautions()] == [
        "The stated full charge gave no tighter claim."
    ]
    assert "full charge" not in verdict.summary


def test_a_ladders_duty_stands_in_its_headline():
    summary = obsdesign.verify(obsdesign.design(example("ladder"))).summary
    assert summary.endswith("and 3 A of discharge for 600 s of any 1200 s.")


def test_methods_keep_the_claim_in_service_where_they_can():
    options = {"full_charge_every_h": 1.0, "full_soc": 0.92}
    frame = obsdesign.compare_methods(linear_cell(errors={"voltage_v": 0.04}, design=options))
    assert frame["verified"].all()
    assert frame["note"].str.contains("if a full charge").tolist() == [True, True, False]

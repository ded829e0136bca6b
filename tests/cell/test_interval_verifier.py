"""Each condition on a table of format version 2 refutes a table that breaks it."""

import numpy as np
import pytest
from cells import full_cell, ladder_cell, leaves, linear_cell, put, tampered, times

import obsdesign
from obsdesign import InputError
from obsdesign.cell.proof.stability import check_stability
from obsdesign.model.budget import Budget
from obsdesign.proof.ledger import Ledger

CURVED = {"soc": [0, 0.2, 0.5, 0.8, 1], "values": [3.0, 3.4, 3.6, 3.9, 4.2]}
FORCE = {"unit": "N", "curve": {"soc": [0, 0.5, 1], "values": [0, 6, 7]}, "error": 0.2}
NO_BOUND = {"soc_error_bound": None, "settling_time_s": None}
INTERVAL, STAGE = "observer/interval", "observer/stages/-1"
FULL, WITHOUT = f"{INTERVAL}/full_charge", "claim/without_full_charge"
TERMS, BLOCK = "observer/lookup/polarisation", "model/errors/block"


@pytest.fixture(scope="module")
def tables():
    sensor = {"force": FORCE | {"block_error": 0.1}}
    terms = full_cell().cell.model_dump(include={"polarisation", "hysteresis"})
    specs = {
        "plain": linear_cell(
            cell={"ocv": CURVED}, tolerances={"resistance": 0.01}, design={"initial_soc_error": 0.1}
        ),
        "blocks": full_cell(cell={"ocv": CURVED}, operation={"tested_temperature_c": (10, 40)}),
        "light": full_cell(
            cell={"ocv": CURVED},
            sensors=sensor,
            design={"light_load_a": 0.5, "longest_pause_s": 100},
        ),
        "service": full_cell(
            cell={"ocv": CURVED, "hysteresis": {"voltage_v": 0.05, "charge_ah": 0.05}},
            errors={"current_a": 0.001, "current_share": 0.001},
            tolerances={"capacity": 0.005},
            design={"full_charge_every_h": 10, "full_soc": 0.92},
        ),
        "ladder": ladder_cell(cell=terms),
        "rc gains": linear_cell(design={"correct_rc": True, "region_edges": ()}),
    }
    return {name: obsdesign.design(spec) for name, spec in specs.items()}


def together(*changes):
    def change(data):
        for each in changes:
            each(data)

    return change


def drop_the_bound(data):
    data["claim"] |= NO_BOUND


def add_a_duty(data):
    data["observer"]["duty"] = {"period_samples": 10, "correcting_samples": 5}
    for stage in data["observer"]["stages"]:
        stage["envelope"]["pause_growth"] = 1.0


def serve_worse_than_without(data):
    data["claim"]["soc_error_bound"] = (
        1.01 * data["claim"]["without_full_charge"]["soc_error_bound"]
    )


# By name: the table, its change, and words of a check that must fail.
FALSE_TABLES = {
    "shorter blocks": ("blocks", put(f"{INTERVAL}/block_samples", 9), "that of errors.block"),
    "longer blocks": ("blocks", put(f"{INTERVAL}/block_samples", 11), "that of errors.block"),
    "no bound": ("plain", drop_the_bound, "interval, table"),
    "a duty": ("plain", add_a_duty, "interval, table"),
    "a dwell": ("plain", put("observer/regions/0/dwell_samples", 2), "interval, table"),
    "a window": ("plain", put("observer/current_window_a", [-1, 1]), "settings, duty"),
    "a stage for small errors": (
        "plain",
        times(0.9, f"{STAGE}/envelope/limit"),
        "the claim's bound",
    ),
    "a larger first error": ("plain", put("claim/initial_soc_error", 0.11), "interval, start"),
    "a narrower first interval": ("plain", times(0.9, "observer/initial_envelope"), ", start"),
    "a flipped gain": ("plain", times(-1, f"{STAGE}/gains"), "contraction"),
    "a smaller target": ("blocks", times(0.9, f"{STAGE}/envelope/target"), "disturbance"),
    "a faster rate": ("plain", times(1.1, f"{STAGE}/envelope/rate"), "contraction"),
    "a steeper slope": ("plain", times(1.5, "proof/modes/-1/0/0/slopes/0/low"), "slope bound"),
    "an overshooting gain": ("plain", times(64, "observer/stages/0/gains"), "overshoot, stage 1"),
    **{
        f"{key} of {value}": ("plain", put(f"{INTERVAL}/schedule/{key}", value), ", schedule")
        for key in ("variances/-1", "growths/0", "shares/0/0/0")
        for value in (-0.1, 1.1)
    },
    "no variance": ("plain", put(f"{INTERVAL}/schedule/variances/0", 0), ", schedule"),
    # The stored errors, against the model's.
    "less below": ("blocks", times(0.999, f"{INTERVAL}/error_v/0/0/2"), "error_v below SOC 0.2"),
    "less above": ("blocks", times(0.999, f"{INTERVAL}/error_v/1/0/1"), "error_v above SOC 0.05"),
    "less below a load": ("blocks", times(0.999, f"{INTERVAL}/error_v_per_a/0"), "per_a below"),
    "less above a load": ("blocks", times(0.999, f"{INTERVAL}/error_v_per_a/1"), "per_a above"),
    "huge error": ("blocks", times(2.01, f"{INTERVAL}/error_v/0/0/0"), "error_v: it must be"),
    "huge error a load": ("blocks", times(2.01, f"{INTERVAL}/error_v_per_a"), "per_a: it must be"),
    "less for a sensor": ("light", times(0.999, f"{INTERVAL}/sensor_errors"), "interval, force"),
    "sensor's error": ("light", times(1.01, "model/sensors/force/block_error"), "interval, force"),
    "model's below": ("blocks", times(1.01, f"{BLOCK}/below_v"), "error_v below"),
    "model's above": ("blocks", times(1.01, f"{BLOCK}/above_v"), "error_v above"),
    "model's below a load": ("blocks", times(1.01, f"{BLOCK}/below_v_per_a"), "per_a below"),
    "model's above a load": ("blocks", put(f"{BLOCK}/above_v_per_a", 1e-5), "per_a above"),
    "another OCV": ("blocks", times(1.0001, "model/cell/ocv/values/2"), "interval, error_v "),
    "another R0": ("blocks", times(1.01, "model/cell/r0_ohm"), "interval, error_v_per_a"),
    "another polarisation": ("blocks", times(1.01, f"{TERMS}/0/r_ohm"), "interval, error_v_per_a"),
    "another hysteresis": (
        "blocks",
        times(1.01, "model/cell/hysteresis/voltage_v"),
        "interval, error_v ",
    ),
    "resistance tolerance": ("plain", times(1.1, "model/tolerances/resistance"), "interval, err"),
    "hysteresis tolerance": ("plain", put("model/tolerances/hysteresis_v", 1e-4), "interval, err"),
    # The claim, against the interval's width.
    "smaller bound": ("plain", times(0.98, "claim/soc_error_bound"), "claim, bound"),
    "smaller bound for blocks": ("blocks", times(0.98, "claim/soc_error_bound"), "claim, bound"),
    "earlier start": ("blocks", times(0.7, "claim/settling_time_s"), "claim, bound"),
    "start before a cut": ("plain", put("claim/settling_time_s", 0), "claim, bound"),
    "a near start counts for nothing before a cut": (
        "plain",
        together(put("claim/settling_time_s", 0), put("claim/soc_error_bound", 0.5)),
        "claim, bound",
    ),
    "rarer cuts": ("plain", put(f"{INTERVAL}/block_samples", 1000), "claim, bound"),
    "wider errors": ("blocks", times(1.1, f"{INTERVAL}/error_v"), "claim, bound"),
    "wider sensor": ("light", times(3, f"{INTERVAL}/sensor_errors"), "claim, bound"),
    "first load": ("blocks", times(100, "claim/initial_load_a"), "claim, bound"),
    "longer memory of load": ("light", times(2, f"{BLOCK}/load_memory_s"), "claim, bound"),
    "no light load": ("light", put(f"{INTERVAL}/light_load", None), "claim, bound"),
    "heavier light load": ("light", put(f"{INTERVAL}/light_load/current_a", 2), "claim, bound"),
    "rarer light load": ("light", times(3, f"{INTERVAL}/light_load/every_s"), "claim, bound"),
    **{
        f"larger {key}": (
            "blocks",
            together(times(50, f"claim/{key}"), put("observer/plausible_ranges/0", [-9, 9])),
            "claim, bound",
        )
        for key in ("initial_polarisation_a", "initial_rc_error_v")
    },
    # The claim in service.
    "smaller bound without": ("service", times(0.98, f"{WITHOUT}/soc_error_bound"), "claim, bound"),
    "earlier start without": ("service", put(f"{WITHOUT}/settling_time_s", 20), "claim, bound"),
    "full beyond the range": ("service", put(f"{FULL}/soc", 0.96), "claim, full charge"),
    "smaller bound in service": ("service", times(0.98, "claim/soc_error_bound"), "in service (0"),
    "a lower full SOC": ("service", put(f"{FULL}/soc", 0.91), "in service (0"),
    "more cycles": ("service", times(1.2, f"{FULL}/every_cycles"), "in service (0"),
    "more hours": ("service", times(1.2, f"{FULL}/every_s", "claim/settling_time_s"), "service (0"),
    "capacity tolerance": ("service", times(1.2, "model/tolerances/capacity"), "in service (0"),
    "worse in service": ("service", serve_worse_than_without, "that without a full charge"),
    "before a full charge": ("service", times(0.99, "claim/settling_time_s"), "first full charge"),
    # The runtime's constants and guards.
    "time constant": ("blocks", times(1.001, f"{TERMS}/0/tau_s"), "settings, polarisation[0]"),
    "saturation": ("blocks", times(1.001, f"{TERMS}/1/saturation_a"), "settings, polarisation[1]"),
    "lost saturation": ("blocks", put(f"{TERMS}/1/saturation_a", None), "polarisation[1]"),
    "added saturation": ("blocks", put(f"{TERMS}/0/saturation_a", 1e9), "polarisation[0]"),
    "zero saturation": ("blocks", put(f"{TERMS}/0/saturation_a", 0), "polarisation[0]"),
    "hysteresis charge": (
        "blocks",
        times(1.001, "observer/lookup/hysteresis/charge_ah"),
        "settings, hysteresis",
    ),
    "convergence with new terms": ("ladder", drop_the_bound, "proved only with errors"),
    "current share": ("blocks", times(1.1, "model/errors/current_share"), "settings, duty"),
    "guard without the share": (
        "blocks",
        put("observer/current_range_a", [-2.0101, 4.0101]),
        "guards, current_range_a",
    ),
    "untested temperatures": (
        "blocks",
        put("observer/temperature_range_c", [0, 40]),
        "guards, temperature_range_c",
    ),
    "implausible first polarisation": (
        "blocks",
        times(50, "claim/initial_polarisation_a"),
        "guards, plausible voltage",
    ),
    # A ladder on the new terms.
    "ladder's polarisation": ("ladder", times(1.1, f"{TERMS}/1/r_ohm"), "disturbance"),
    "ladder's hysteresis": ("ladder", times(1.1, "model/cell/hysteresis/voltage_v"), "disturbance"),
    "ladder's first polarisation": (
        "ladder",
        together(
            times(3, "claim/initial_polarisation_a"), put("observer/plausible_ranges/0", [0, 9])
        ),
        "disturbance",
    ),
}


@pytest.mark.parametrize("name", FALSE_TABLES)
def test_refutes(name, tables, tmp_path):
    kind, change, words = FALSE_TABLES[name]
    verdict = obsdesign.verify(tampered(tables[kind], tmp_path, change))
    assert any(words in failure for failure in verdict.failures), verdict.failures[:3]
    assert not verdict
    assert (verdict.soc_error_bound, verdict.interval) == (None, None)


def test_an_interval_beside_gains_on_the_rc_voltages_is_refuted(tables, linear_table, tmp_path):
    def add_the_interval(data):
        interval = linear_table.observer.interval.model_dump(mode="json")
        (stage,) = data["observer"]["stages"]
        interval["schedule"] |= {"variances": [0.01], "shares": [[[0.1]]], "growths": [0.1]}
        data["format_version"], stage["innovation_limits"] = 2, []
        data["observer"]["interval"] = interval

    verdict = obsdesign.verify(tampered(tables["rc gains"], tmp_path, add_the_interval))
    assert any("gains on SOC alone" in failure for failure in verdict.failures)


@pytest.mark.parametrize("kind", ["plain", "blocks", "light", "service"])
def test_a_later_claim_and_another_schedule_still_verify(kind, tables, tmp_path):
    change = together(
        times(1.2, "claim/settling_time_s"),
        times(1.001, f"{INTERVAL}/error_v") if kind != "service" else times(0.5, f"{FULL}/every_s"),
        times(0.5, f"{INTERVAL}/schedule/shares", f"{INTERVAL}/schedule/variances"),
    )
    assert obsdesign.verify(tampered(tables[kind], tmp_path, change))


def test_a_gain_that_overshoots_only_under_load_is_refuted(tables, tmp_path):
    def steepen(data):
        lookup = data["observer"]["lookup"]
        lookup["r0_ohm"] = [[0.02 + 20 * soc for soc in lookup["soc"]]]

    damaged = obsdesign.load(tampered(tables["plain"], tmp_path, steepen))
    ledger = Ledger()
    check_stability(damaged, Budget(damaged.model, damaged.observer.lookup), ledger)
    assert {check.kind for check in ledger.checks if not check.holds} == {"overshoot"}


def without_last(path):
    def change(data):
        for key in path.split("/"):
            data = data[int(key) if key.isdigit() else key]
        data.pop()

    return change


GENERAL = {"soc_error_bound": 0.5, "settling_time_s": 100}
HYSTERESIS = {"voltage_v": [[0.0] * 7], "charge_ah": 1.0}


@pytest.mark.parametrize(
    ("kind", "change", "message"),
    [
        ("plain", put("format_version", 1), "`format_version` must be 2"),
        ("ladder", put("format_version", 1), "`format_version` must be 2"),
        ("rc gains", put("format_version", 2), "`format_version` must be 1"),
        ("blocks", without_last(TERMS), "observer.lookup.polarisation"),
        ("blocks", put(TERMS, None), "observer.lookup.polarisation"),
        ("blocks", without_last("claim/initial_polarisation_a"), "claim.initial_polarisation_a"),
        ("plain", put("claim/initial_polarisation_a", [1]), "claim.initial_polarisation_a"),
        ("blocks", put("observer/lookup/hysteresis", None), "hysteresis` must be given"),
        ("plain", put("observer/lookup/hysteresis", HYSTERESIS), "hysteresis` must be left out"),
        ("blocks", put("claim/initial_load_a", None), "initial_load_a` must be given"),
        ("plain", put("claim/initial_load_a", 0), "initial_load_a` must be left out"),
        ("service", put(WITHOUT, None), "without_full_charge` must be given"),
        ("service", put(FULL, None), "without_full_charge` must be left out"),
        ("plain", put(WITHOUT, GENERAL), "without_full_charge` must be left out"),
        ("plain", without_last(f"{INTERVAL}/error_v/1/0"), "interval.error_v`"),
        ("plain", without_last(f"{INTERVAL}/error_v_per_a/0"), "interval.error_v_per_a`"),
        ("light", without_last(f"{INTERVAL}/sensor_errors"), "interval.sensor_errors"),
        ("plain", without_last(f"{INTERVAL}/schedule/shares/0/0"), "schedule.shares"),
        ("plain", without_last(f"{INTERVAL}/schedule/variances"), "schedule.variances"),
        ("plain", without_last(f"{INTERVAL}/schedule/growths"), "schedule.growths"),
        ("plain", put("observer/stages/0/samples", 5), r"stages\[0\].samples"),
        ("plain", put("observer/stages/0/innovation_limits", [[1]]), "innovation_limits"),
        ("plain", put(f"{INTERVAL}/block_samples", 0), "block_samples"),
        ("blocks", times(-1, f"{TERMS}/0/r_ohm"), "must not be negative"),
        ("blocks", times(-1, "observer/lookup/hysteresis/voltage_v"), "must not be negative"),
    ],
)
def test_a_table_whose_parts_do_not_match_is_not_read(kind, change, message, tables, tmp_path):
    with pytest.raises(InputError, match=rf"tampered\.json.*{message}"):
        obsdesign.load(tampered(tables[kind], tmp_path, change))


def test_random_damage_is_rejected_or_harmless(tables, tmp_path):
    random, outcomes = np.random.default_rng(0), set()
    for table in (tables["plain"], tables["light"], tables["service"]):
        data = table.model_dump(mode="json", exclude_none=True)
        paths = [path for path in leaves(data) if "/stages/" not in path and "/modes/" not in path]
        for path in random.choice(paths, 25, replace=False):
            factor = random.choice([0, -1, 0.5, 2, 1e-25, 1e25])
            try:
                verdict = obsdesign.verify(tampered(table, tmp_path, times(factor, path)))
            except InputError:
                continue
            outcomes.add(verdict.verified)
            if verdict and verdict.settling_time_s < 1e5:
                assert not obsdesign.stress(verdict.table, runs=4).broken, (path, factor)
    assert outcomes == {True, False}

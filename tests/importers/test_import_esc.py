"""Cells from ESC models, against the ESC equations written out here."""

import numpy as np
import pytest
from other_tools import our_voltage, profile_a
from scipy.interpolate import make_interp_spline
from scipy.io import loadmat, savemat

import obsdesign
from obsdesign import InputError
from obsdesign.importers.lags import rate_miss

SOC = np.linspace(0, 1, 21)
MODEL = {
    "name": "invented",
    "SOC": SOC,
    "OCV0": 3.2 + 0.7 * SOC + 0.3 * SOC**2,
    "OCVrel": 2e-4 * (SOC - 0.5),
    "temps": np.array([5, 15, 25, 35, 45]),
    "QParam": np.array([2.4, 2.48, 2.5, 2.51, 2.51]),
    "etaParam": np.array([0.995, 0.998, 1.004, 1.002, 0.997]),
    "R0Param": np.array([0.02, 0.014, 0.011, 0.01, 0.0095]),
    "RParam": np.array([[0.01, 0.002], [0.008, 0], [0.006, 0], [0.005, 0.002], [0.005, 0.003]]),
    "RCParam": np.array([[5, 60], [5.5, 70], [6, 70], [6, 75], [-6.5, 80]]),
    "GParam": np.full(5, 50.0),
    "MParam": np.array([0.004, 0.003, 0.002, 0.002, 0.002]),
    "M0Param": np.full(5, -0.001),
}


def saved(tmp_path, **changes):
    fields = {name: value for name, value in (MODEL | changes).items() if value is not None}
    savemat(tmp_path / "model.mat", {"model": fields})
    return tmp_path / "model.mat"


def esc_run(model, current_a, soc, temperature_c):
    """Per second, the SOC and the voltage without hysteresis."""

    def at(name):
        values = np.abs(model[name]) if name == "RCParam" else model[name]
        return np.atleast_1d(make_interp_spline(model["temps"], values)(temperature_c))

    kept, branch_a, rows = np.exp(-1 / at("RCParam")), 0 * at("RParam"), []
    r_ohm, (r0_ohm,), (eta,), (capacity_ah,) = map(at, ["RParam", "R0Param", "etaParam", "QParam"])
    curve = model["OCV0"] + temperature_c * model["OCVrel"]
    for amps in current_a:
        rows.append((soc, np.interp(soc, model["SOC"], curve) - r0_ohm * amps - r_ohm @ branch_a))
        stored_a = eta * amps if amps < 0 else amps
        branch_a = kept * branch_a + (1 - kept) * stored_a
        soc -= stored_a / 3600 / capacity_ah
    return np.array(rows).T


def esc_hysteresis_v(model, current_a, temperature_c):
    names = "MParam", "M0Param", "GParam", "etaParam", "QParam"
    m_v, m0_v, gamma, eta, capacity_ah = (
        float(make_interp_spline(model["temps"], model[name])(temperature_c)) for name in names
    )
    h, sign, volts = 0.0, 0.0, []
    for amps in current_a:
        sign = np.sign(amps) if amps else sign
        volts.append(m_v * h + m0_v * sign)
        kept = np.exp(-abs(gamma * (eta if amps < 0 else 1) * amps / 3600 / capacity_ah))
        h = kept * h - (1 - kept) * np.sign(amps)
    return np.array(volts)


def assert_follows(model, imported, temperature_c):
    spec, current_a = imported.spec, profile_a(2.4)
    soc, volts = esc_run(model, current_a, 0.7, temperature_c)
    allowed_v = sum(imported.added_error_v.values())
    if spec.cell.hysteresis:
        volts += esc_hysteresis_v(model, current_a, temperature_c)
        allowed_v += spec.tolerances.hysteresis_v
    ours = obsdesign.simulate(
        spec, current_a=current_a, initial_soc=0.7, temperature_c=temperature_c, noise=False
    )["Reference SOC / 1"].to_numpy()
    moving = current_a[:-1] != 0
    assert (
        np.abs(np.diff(ours)[moving] / np.diff(soc)[moving] - 1).max() <= spec.tolerances.capacity
    )
    # The counts part by that tolerance, so the voltages are compared at equal SOC.
    shift_v = spec.cell.ocv(soc, temperature_c) - spec.cell.ocv(ours, temperature_c)
    gap_v = np.abs(our_voltage(imported, current_a, 0.7, temperature_c) + shift_v - volts).max()
    print(f"gap {1e3 * gap_v:.3f} mV at {temperature_c} degC, allowed {1e3 * allowed_v:.3f}")
    assert gap_v <= allowed_v
    return gap_v


def test_an_invented_model_with_two_pairs(tmp_path):
    imported = obsdesign.from_esc(saved(tmp_path), plain=True)
    spec = imported.spec
    assert not spec.version_2_keys
    assert max(assert_follows(MODEL, imported, t) for t in (10, 19.3, 25, 38)) < 1e-3
    assert spec.name == "invented"
    assert spec.tolerances.hysteresis_v == pytest.approx(0.0036 + 0.001, abs=1e-4)
    assert any("pair 2 is 0 at 15 degC" in note for note in imported.notes)
    assert any("current offset" in note for note in imported.notes)
    assert obsdesign.Spec.from_file(imported.save(tmp_path / "out")) == spec


@pytest.mark.parametrize(
    ("rates", "left_v"), [(np.full(5, 50.0), 0.004), ([90, 70, 50, 60, 80], 0.02)]
)
def test_hysteresis_is_followed_and_the_rest_is_charged(tmp_path, rates, left_v):
    model = MODEL | {"MParam": 10 * MODEL["MParam"], "GParam": np.array(rates, float)}
    imported = obsdesign.from_esc(saved(tmp_path, **model))
    spec = imported.spec
    assert spec.cell.hysteresis.voltage_v(0.5, 15.0) == pytest.approx(0.03, abs=1e-3)
    assert 0.001 < spec.tolerances.hysteresis_v < left_v
    assert max(assert_follows(model, imported, t) for t in (10, 19.3, 25, 38)) > 0.001
    assert obsdesign.Spec.from_file(imported.save(tmp_path / "out")) == spec


@pytest.mark.parametrize(
    "change", [{"GParam": None}, {"MParam": -MODEL["MParam"]}], ids=["no rate", "negative"]
)
def test_hysteresis_that_cannot_be_followed_is_a_tolerance(tmp_path, change):
    spec = obsdesign.from_esc(saved(tmp_path, **change)).spec
    assert spec.cell.hysteresis is None
    assert spec.tolerances.hysteresis_v == pytest.approx(0.0036 + 0.001, abs=1e-4)


@pytest.mark.parametrize("fastest", [1.2, 3.0, 20.0])
def test_the_charge_for_a_varying_rate_is_the_worst_that_an_input_can_do(fastest):
    random, rate = np.random.default_rng(0), np.sqrt(fastest)
    theirs, ours, worst = np.zeros(400), np.zeros(400), 0.0
    rises, spells = random.uniform(size=400), 10 ** random.uniform(-3, 0.3, 400) / rate
    for _ in range(3000):
        for sign, speed, share in ((1, fastest, rises), (-1, 1.0, 1 - rises)):
            theirs = sign + (theirs - sign) * np.exp(-speed * share * spells)
            ours = sign + (ours - sign) * np.exp(-rate * share * spells)
            worst = max(worst, np.max(theirs - ours))
    assert 0.98 * rate_miss(1.0, fastest) < worst <= rate_miss(1.0, fastest)


def test_a_pair_without_resistance_in_the_range_is_left_out_and_measured(tmp_path):
    imported = obsdesign.from_esc(saved(tmp_path), temperature_range_c=(16, 24), plain=True)
    assert len(imported.spec.cell.rc) == 1
    assert any("pair 2 has no resistance" in note for note in imported.notes)
    assert assert_follows(MODEL, imported, 20) > 2e-4  # the spline dips below zero


def test_an_efficiency_above_one_becomes_a_capacity_tolerance(tmp_path):
    model = MODEL | {"etaParam": np.full(5, 1.02), "QParam": np.full(5, 2.5)}
    imported = obsdesign.from_esc(saved(tmp_path, **model))
    assert imported.spec.cell.coulombic_efficiency == 1
    assert 1 - 1 / 1.02 <= imported.spec.tolerances.capacity <= 0.021
    assert_follows(model, imported, 25)


def test_a_model_at_one_temperature(tmp_path):
    row = {name: MODEL[name][3] for name in MODEL if name.endswith(("Param", "temps"))}
    spec = obsdesign.from_esc(saved(tmp_path, **row)).spec
    assert not spec.uses_temperature
    assert [(p.r_ohm, p.tau_s) for p in spec.cell.rc] == [(0.005, 6), (0.002, 75)]
    assert spec.cell.ocv(1.0) == pytest.approx(4.2 + 35 * 1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"QParam": None}, "QParam is missing"),
        ({"OCV0": None, "R0Param": None}, "0 ESC models"),
        ({"R0Param": np.full(5, np.nan)}, "R0Param must hold finite real"),
        ({"R0Param": np.full(5, 1j)}, "R0Param must hold finite real"),
        ({"R0Param": "text"}, "R0Param must hold finite real"),
        ({"R0Param": np.full(5, -0.01)}, "must not be negative"),
        ({"QParam": np.ones(4)}, "one row per entry of temps"),
        ({"QParam": np.zeros(0)}, "one value per entry of temps"),
        ({"temps": np.ones(5)}, "different numbers"),
        ({"temps": np.arange(5) + 300}, "in degC"),
        ({"SOC": 100 * SOC}, "a fraction"),
        ({"RParam": np.ones((5, 3))}, "the same size"),
        ({"RParam": np.ones((5, 5)), "RCParam": np.ones((5, 5))}, "5 RC pairs"),
        ({"RCParam": np.zeros((5, 2))}, "RCParam is 0"),
        ({"etaParam": np.full(5, 99.0)}, "no coulombic efficiency"),
    ],
)
def test_a_faulty_model_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        obsdesign.from_esc(saved(tmp_path, **changes))


def test_the_a123_model(shared, cli, tmp_path):
    path = shared / "files" / "tables" / "A123CETmodel.mat"
    model = loadmat(path, simplify_cells=True)["model"]
    whole = obsdesign.from_esc(path, temperature_range_c=(-25, 45), plain=True)
    assert whole.spec.cell.rc[0].r_ohm(0.5, -25) == 0
    assert whole.spec.tolerances.hysteresis_v == pytest.approx(0.55472)
    for temperature_c in (-25, -11, 25, 42):
        assert_follows(model, whole, temperature_c)
    usual = obsdesign.from_esc(path)
    assert usual.spec.cell.hysteresis
    for temperature_c in (10, 25, 40):
        assert_follows(model, usual, temperature_c)
    with pytest.raises(InputError, match="from -25 to 45 degC only"):
        obsdesign.from_esc(path, temperature_range_c=(0, 60))
    status, output, _ = cli("import", path, "-o", tmp_path, "--temperature-range-c", 24, 26)
    assert status == 0 and "RParam of pair 1 is 0 at -25 degC" in output
    assert obsdesign.design(tmp_path / "design.toml").claim.soc_error_bound < 0.7


def test_the_command_imports_a_plain_cell_on_request(cli, tmp_path):
    keys = []
    for flags in ([], ["--plain"]):
        assert cli("import", saved(tmp_path), "-o", tmp_path / "out", "--force", *flags)[0] == 0
        keys.append(obsdesign.Spec.from_file(tmp_path / "out" / "design.toml").version_2_keys)
    assert keys[0] and not keys[1]

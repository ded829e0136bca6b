"""Write design.toml, with bounds that follow from the model's equations and use no simulation."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import particle_model as model
from particle_model import NEGATIVE, POSITIVE
from scipy.optimize import brentq

from obsdesign.core.formats import round_down, round_up

SOC_EDGES = (0.25, 0.375, 0.5, 0.625, 0.75)
CURRENTS_A = (-2.5, 5.0)  # true or measured
CURRENT_ERROR_A = 0.01
SENSOR_ERROR_V = 0.002
NUMERICS_V = 0.001  # allowed for the plant's mesh, and for float32 in `measure`
ROUNDING = 2e-7  # of `advance` in float32, as a share of a state's size
FIRST_SOC_ERROR = 0.1
FIRST_LEAD_SHARE = 0.01  # of the largest lead: the cell has nearly rested
LEAD_MARGIN = 0.02
# A term a tanh(k x) has a second derivative of at most 0.77 a k^2; these exceed the sums.
CURVATURES_V = {POSITIVE: 7000.0, NEGATIVE: 200.0}
POTENTIALS = {POSITIVE: model.positive_v, NEGATIVE: model.negative_v}
GRID = 2e-6


def lead_range(electrode, lag=None):
    """A lag's response never changes sign, so steady currents give the extremes."""
    shares = [share for share, _ in electrode.lags]
    share = sum(shares) if lag is None else shares[lag]
    return share * electrode.steady_lead_per_a * np.array(CURRENTS_A)


def reduction_error(electrode):
    """The most by which the lags can miss a sphere's surface, over all currents held for a step."""
    brackets = ((n * np.pi, (n + 0.5) * np.pi) for n in range(1, 200))
    roots = np.array([brentq(lambda x: np.sin(x) - x * np.cos(x), *ends) for ends in brackets])
    time_s = np.arange(0, 2 * electrode.diffusion_s, model.STEP_S)  # 40 of the slowest tau
    sphere = 1 - np.exp(-np.outer(time_s, roots**2) / electrode.diffusion_s) @ (10 / roots**2)
    sphere[0] = 0.0
    lags = sum(share * -np.expm1(-time_s / tau_s) for share, tau_s in electrode.lags)
    pulse = np.diff(sphere - lags) * electrode.steady_lead_per_a
    extremes = np.outer(pulse, CURRENTS_A)
    return max(extremes.max(axis=1).sum(), -extremes.min(axis=1).sum())


def slope_range(electrode, ends):
    """Of the potential over the surface stoichiometry: secants, widened by the curvature.

    The overpotential's slope is monotonic in the current, so the extreme currents suffice.
    """
    low, high = electrode.window
    start, stop = np.clip(sorted(ends), low - 10 * GRID, high + 10 * GRID)
    surface = np.arange(start - GRID, stop + 2 * GRID, GRID)
    secants = [np.diff(POTENTIALS[electrode](surface, a)) / GRID for a in CURRENTS_A]
    slack = CURVATURES_V[electrode] * GRID
    return np.array([np.min(secants) - slack, np.max(secants) + slack])


def lead_slopes(electrode, soc_low, soc_high):
    """Of the voltage over an electrode's lead, wherever the estimate or the truth can be."""
    least, most = lead_range(electrode) + np.array([-LEAD_MARGIN, LEAD_MARGIN])
    ends = electrode.surface(soc_high, least), electrode.surface(soc_low, most)
    return slope_range(electrode, ends)


def voltage_errors():
    parts = {"sensor": SENSOR_ERROR_V, "numerics": NUMERICS_V, "current sensor": 0.0}
    for name, electrode in (("positive", POSITIVE), ("negative", NEGATIVE)):
        least, most = electrode.steady_lead_per_a * np.array(CURRENTS_A)
        ends = electrode.surface(SOC_EDGES[-1], least), electrode.surface(SOC_EDGES[0], most)
        assert electrode.window[0] < min(ends) < max(ends) < electrode.window[1], ends
        slope = np.abs(slope_range(electrode, ends)).max()
        parts[f"{name} diffusion"] = slope * reduction_error(electrode)
        ohms = model.THERMAL_V / (2 * electrode.exchange_a(np.array(ends)).min())
        ohms += slope * electrode.steady_lead_per_a
        parts["current sensor"] += ohms * CURRENT_ERROR_A
    return parts


def outward(low, high):
    return [round_down(float(low)), round_up(float(high))]


def state_lines(index, name, span, first_error, margin=None):
    size = max(map(abs, span)) + (margin or 1.0)
    disturbance = ROUNDING * size
    if index == 0:  # the leads follow the measured current, so its error counts in the voltage
        disturbance += abs(model.B[0]) * CURRENT_ERROR_A
    yield from ("", "[[system.states]]", f'name = "{name}"', f"range = {span}")
    yield from (f"first_error = {round_up(first_error)}", f"disturbance = {round_up(disturbance)}")
    if margin:
        yield f"margin = {margin}"


def region_lines(low, high):
    # The first and the last region extend outward.
    reach = -10 if low == SOC_EDGES[0] else low, 10 if high == SOC_EDGES[-1] else high
    slopes = np.zeros((6, 2))
    for index, electrode in ((1, POSITIVE), (4, NEGATIVE)):
        slopes[index] = lead_slopes(electrode, *reach)
        slopes[0] -= slopes[index][::-1] * model.CAPACITY_AS / electrode.capacity_as
    lows, highs = zip(*(outward(*ends) for ends in slopes), strict=True)
    yield from ("", "[[system.regions]]", f"range = {[low, high]}")
    yield from (f"outputs_jacobian.low = {[[*lows]]}", f"outputs_jacobian.high = {[[*highs]]}")


def design_lines():
    yield "# Written by derive.py, which says where each bound comes from."
    yield from ('name = "single-particle"', "", "[system]", f"sample_time_s = {model.STEP_S}")
    yield from ("a = [", *(f"    {row}," for row in np.round(model.A, 12).tolist()), "]")
    yield from (f"c = {[[0.0] * 6]}", 'scheduling = "soc"')
    yield from state_lines(0, "soc", [SOC_EDGES[0], SOC_EDGES[-1]], FIRST_SOC_ERROR, 0.75)
    leads = {"positive": (POSITIVE, None), "positive_mid": (POSITIVE, 1)}
    leads |= {"positive_fast": (POSITIVE, 2), "negative": (NEGATIVE, None)}
    leads |= {"negative_fast": (NEGATIVE, 1)}
    for index, (name, lag) in enumerate(leads.items(), start=1):
        span = outward(*lead_range(*lag))
        yield from state_lines(index, name, span, FIRST_LEAD_SHARE * span[1], LEAD_MARGIN)
    yield from ("", "[[system.inputs]]", 'name = "current"', 'unit = "A"')
    yield f"range = {list(CURRENTS_A)}"
    yield from ("", "[[system.outputs]]", 'name = "voltage"', 'unit = "V"')
    errors_v = voltage_errors()
    yield from (f"# {name}: {1000 * error_v:.2f} mV" for name, error_v in errors_v.items())
    yield f"disturbance = {round_up(sum(errors_v.values()))}"
    for low, high in pairwise(SOC_EDGES):
        yield from region_lines(low, high)
    yield from ("", "[design]", 'tighten = ["soc"]')


if __name__ == "__main__":
    Path(__file__).with_name("design.toml").write_text("\n".join(design_lines()) + "\n")

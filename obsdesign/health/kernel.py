"""One step of the health estimator, exactly as docs/health.md states it.

The Python export is this text and `fitting`'s below their imports, so both keep to the standard
library: rows are indexed one axis at a time, and small vectors are tuples.
"""

import math

from obsdesign.cell.kernel import Place, across, along, locate
from obsdesign.core.arrays import Array
from obsdesign.health.arrays import (
    ANCHOR,
    BOUNDED_V2,
    COMPENSATED,
    COVARIANCE,
    CREEP_V,
    CREEP_V2,
    CURRENT_A,
    FACTORS,
    FILTERED,
    IDENTIFIED,
    LAST,
    LINKED,
    OFFSET_V,
    OFFSET_VARIANCE,
    PAIRS_FROM,
    PHASE,
    PRODUCTS,
    SEGMENT,
    SOC,
    SOC_VARIANCE,
    TEMPERATURE_C,
    TRUSTED,
    HealthArrays,
)
from obsdesign.health.fitting import clamp, fit, ratio_of, reach
from obsdesign.runtime.compiled import compiled, compiled_step, inlined

PAUSED, BAD_READING, BAD_CURRENT, TIME_STEP, OUT_OF_LIMITS, CONTRADICTION = 1, 2, 4, 8, 16, 32
NOT_IDENTIFIABLE, OUT_OF_TOLERANCE, END_OF_LIFE = 64, 128, 256
LONGEST_S = 1e9  # a longer step counts as one of unknown length
_USUAL_REST_S = 3600.0


@inlined
def forget(t: HealthArrays, s: Array) -> None:
    """Begin the proof again: no memory, and RC voltages that may be anything."""
    for at in range(PRODUCTS, COMPENSATED):
        s[at] = 0.0
    for pair in range(len(t.rc_tau_s)):
        s[PAIRS_FROM + 3 * pair + 2] = _widest_doubt_v(t, s, pair)
    s[TRUSTED] = s[LINKED] = 0.0


@inlined
def _widest_doubt_v(t: HealthArrays, s: Array, pair: int) -> float:
    at = PAIRS_FROM + 3 * pair
    return float(t.doubt_rc_peak_v[pair] + t.factor_ranges[1][1] * max(abs(s[at]), abs(s[at + 1])))


@inlined
def start(t: HealthArrays, s: Array, soc: float) -> None:
    """Fill a state for a cell of unknown health. The SOC may be NaN, for unknown."""
    for at in range(len(s)):
        s[at] = 0.0
    if 0 <= soc <= 1:
        s[SOC], s[PHASE] = soc, 1.0
    s[SOC_VARIANCE], s[OFFSET_VARIANCE] = t.initial_soc_variance, t.offset_v2
    s[TEMPERATURE_C] = t.operating_temperature_c
    for i in range(3):
        s[FACTORS + i] = s[ANCHOR + i] = t.new_factors[i]
    forget(t, s)


@inlined
def rest(t: HealthArrays, s: Array, rest_s: float) -> None:
    """Go on after a time switched off, or NaN. The SOC and the identified health are kept."""
    s[CURRENT_A] = 0.0
    if s[PHASE] == 2:
        _predict(t, s, rest_s if 0 <= rest_s <= LONGEST_S else _USUAL_REST_S, 0.0)
        s[PHASE] = 1.0
    forget(t, s)


@inlined
def _predict_pair(
    t: HealthArrays, s: Array, pair: int, warmth: Place, elapsed_s: float, trusted: bool
) -> float:
    """Move a pair's two lags and its doubt on; return how far its error may have crept."""
    crept_v = 0.0
    at, length = PAIRS_FROM + 3 * pair, elapsed_s / t.rc_tau_s[pair]
    slow, fast = -math.expm1(-t.rate_factors[0] * length), -math.expm1(-t.rate_factors[1] * length)
    settled_v = along(t.rc_r_ohm[pair], warmth) * s[CURRENT_A]
    gap_v = max(abs(settled_v - s[at]), abs(settled_v - s[at + 1]))
    if trusted:
        target_v = t.doubt_rc_ohm[pair][warmth[0]] * abs(s[CURRENT_A]) + t.doubt_rc_v[pair]
        target_v += t.doubt_rc_bend[pair] * gap_v + t.doubt_rc_spread * abs(s[at + 1] - s[at])
        crept_v = fast * (target_v + s[at + 2]) if t.rc_weights[pair] < 1 else 0.0
        s[at + 2] += (fast if target_v > s[at + 2] else slow) * (target_v - s[at + 2])
    else:
        moved_v = _widest_doubt_v(t, s, pair) + t.factor_ranges[1][1] * gap_v
        s[at + 2] += fast * (moved_v + t.doubt_rc_v[pair])
    s[at] += slow * (settled_v - s[at])
    s[at + 1] += fast * (settled_v - s[at + 1])
    s[at + 2] = min(s[at + 2], _widest_doubt_v(t, s, pair))
    return crept_v


@inlined
def _predict(t: HealthArrays, s: Array, elapsed_s: float, unseen_a: float) -> int:
    """Move the state on. `unseen_a` is the current that a fault is taken to hide."""
    on_time = t.step_range_s[0] <= elapsed_s <= t.step_range_s[1]
    if not 0 <= elapsed_s <= LONGEST_S:
        elapsed_s = t.sample_time_s
        forget(t, s)
    trusted = on_time and s[TRUSTED] != 0
    warmth, current_a = locate(t.temperature_c, s[TEMPERATURE_C]), s[CURRENT_A]
    crept_v = 0.0
    for pair in range(len(t.rc_tau_s)):
        crept_v += _predict_pair(t, s, pair, warmth, elapsed_s, trusted)
    kept_a = current_a * t.coulombic_efficiency if current_a < 0 else current_a
    per_a = elapsed_s / (3600 * along(t.capacity_ah, warmth))
    counted, unseen = kept_a * per_a, 0.0 if trusted else unseen_a * per_a
    s[SOC] = clamp(s[SOC] - counted, 0.0, 1.0)

    lost = -math.expm1(-elapsed_s / t.offset_time_s)
    s[SOC_VARIANCE] = min(s[SOC_VARIANCE] + t.soc_variance_per_s * elapsed_s + unseen**2, 1.0)
    s[OFFSET_V] -= lost * s[OFFSET_V]
    s[COVARIANCE] -= lost * s[COVARIANCE]
    s[OFFSET_VARIANCE] += lost * (2 - lost) * (t.offset_v2 - s[OFFSET_VARIANCE])

    lost = t.forgetting
    if not on_time:
        lost -= (1 - lost) * math.expm1(-t.forgetting * elapsed_s / t.step_range_s[1])
    for at in range(PRODUCTS, COMPENSATED):
        s[at] -= lost * s[at]
    if trusted and s[LINKED] != 0:
        segment = int(s[SEGMENT])
        for at in range(FILTERED, CREEP_V + 1):
            s[at] -= t.filter_share * s[at]
        s[FILTERED + 3] -= t.ocv_slopes_v[segment] * counted
        doubt_v_per_s = t.doubt_ocv_v_per_as[segment] * abs(current_a) + t.doubt_ocv_v_per_s
        s[CREEP_V] += doubt_v_per_s * elapsed_s + crept_v
    else:
        s[LINKED] = 0.0
    return 0 if on_time else TIME_STEP


@inlined
def _hold(t: HealthArrays, s: Array, current_a: float, voltage_v: float, celsius: float) -> int:
    """Flag what is wrong with a sample, and keep what is needed of it for the coming step."""
    flags, low_a, high_a = 0, t.current_range_a[0], t.current_range_a[1]
    if not abs(current_a) <= 4 * max(-low_a, high_a):
        flags, current_a = BAD_CURRENT, 0.0
    elif not low_a <= current_a <= high_a:
        flags = OUT_OF_LIMITS
    s[CURRENT_A] = current_a
    if t.reads_temperature and not -100 <= celsius <= 200:
        flags |= BAD_READING
    elif t.reads_temperature:
        s[TEMPERATURE_C] = celsius
        if not t.temperature_range_c[0] <= celsius <= t.temperature_range_c[1]:
            flags |= OUT_OF_LIMITS
    s[TRUSTED] = 1.0 if flags == 0 else 0.0
    if flags & OUT_OF_LIMITS:
        forget(t, s)
    if not t.voltage_range_v[0] <= voltage_v <= t.voltage_range_v[1]:
        flags |= BAD_READING
    return flags


@inlined
def _guess_soc(t: HealthArrays, warmth: Place, current_a: float, voltage_v: float) -> float:
    """The SOC at which the new cell's OCV and R0 first reach the voltage."""
    before_v = 0.0
    for knot in range(len(t.soc)):
        place = (knot, knot, 0.0)
        here_v = across(t.ocv_v, warmth, place) - across(t.r0_ohm, warmth, place) * current_a
        if here_v >= voltage_v:
            share = (voltage_v - before_v) / (here_v - before_v) if knot else 0.0
            return along(t.soc, (max(knot - 1, 0), knot, share))
        before_v = here_v
    return 1.0


@inlined
def _learn(
    t: HealthArrays, s: Array, signals: tuple[float, float, float, float], doubt_v: float
) -> tuple[int, float]:
    """Filter the regressors and the drop, and add them to the memory."""
    linked = s[LINKED] != 0
    for i in range(4):
        s[FILTERED + i] = s[FILTERED + i] + (signals[i] - s[LAST + i]) if linked else 0.0
        s[LAST + i] = signals[i]
    s[LINKED] = 1.0
    if not linked:
        s[CREEP_V] = 0.0
        s[BOUNDED_V2] += t.forgetting * t.doubt_start_weight * doubt_v * doubt_v
        return PAUSED, 0.0
    error_v = -s[FILTERED + 3]
    for i in range(3):
        error_v += s[FACTORS + i] * s[FILTERED + i]
    if abs(error_v) > t.innovation_limit_v:
        forget(t, s)
        return PAUSED | CONTRADICTION, error_v
    s[BOUNDED_V2] += t.forgetting * doubt_v * doubt_v
    s[CREEP_V2] += t.forgetting * s[CREEP_V] * s[CREEP_V]
    if abs(s[FILTERED]) + abs(s[FILTERED + 1]) > t.dead_zone_v:
        at = PRODUCTS
        for i in range(4):
            for j in range(i + 1):
                s[at] += t.forgetting * s[FILTERED + i] * s[FILTERED + j]
                at += 1
    return 0, error_v


@inlined
def _correct_soc(t: HealthArrays, s: Array, slope_v: float, miss_v: float, vague_v: float) -> None:
    """The Kalman update of the SOC, and of a slow offset that stands for model error."""
    to_soc = slope_v * s[SOC_VARIANCE] + s[COVARIANCE]
    to_offset = slope_v * s[COVARIANCE] + s[OFFSET_VARIANCE]
    # Counting the state's own variance twice keeps a wrong first slope from ending the search.
    variance = 2 * max(0.0, slope_v * to_soc + to_offset) + t.noise_v2 + vague_v * vague_v
    s[SOC] = clamp(s[SOC] + to_soc / variance * miss_v, 0.0, 1.0)
    s[OFFSET_V] += to_offset / variance * miss_v
    s[SOC_VARIANCE] -= to_soc / variance * to_soc
    s[COVARIANCE] -= to_soc / variance * to_offset
    s[OFFSET_VARIANCE] -= to_offset / variance * to_offset


@inlined
def _judge(t: HealthArrays, s: Array, out: Array) -> int:
    """Fit the factors, and write what they say about the cell's health."""
    excitation, rms_v, rms_bound_v = fit(t, s)
    ratio, bound, flags = ratio_of(t, s, FACTORS), 0.0, 0
    for i in range(3):
        bound += abs(t.ratio_weights[i]) * reach(t, i, s[FACTORS + i])
    excited = excitation >= t.required_excitation
    if rms_v > rms_bound_v:
        flags = CONTRADICTION | NOT_IDENTIFIABLE
    else:
        bound = min(bound, 1 / excitation)
        if excited:
            for i in range(3):
                s[ANCHOR + i] = s[FACTORS + i]
            s[IDENTIFIED] = 1.0
        else:
            flags = NOT_IDENTIFIABLE
    held = ratio_of(t, s, ANCHOR)
    if excited or s[IDENTIFIED] != 0:
        # A cell beyond the ranges contradicts them, and must raise these all the same.
        judged = ratio if excited else held
        flags |= OUT_OF_TOLERANCE if abs(judged - 1) > t.resistance_tolerance else 0
        flags |= END_OF_LIFE if judged >= t.end_of_life else 0
    elif 4 * s[PRODUCTS] > t.dead_zone_v**2 and abs(ratio - 1) > t.resistance_tolerance:
        flags |= OUT_OF_TOLERANCE  # unproved, but wide error bounds must not silence a warning
    health = clamp((t.end_of_life - held) / (t.end_of_life - 1), 0.0, 1.0)
    fast_share = 0.5 + 0.5 * clamp(s[FACTORS + 2] / s[FACTORS + 1], -1.0, 1.0)
    out[3], out[4] = ratio, bound + t.doubt_ratio
    out[5], out[6] = health if s[IDENTIFIED] != 0 else math.nan, excitation
    out[7], out[8] = s[FACTORS], s[FACTORS + 1]
    out[9] = 1 / along(t.rate_factors, (0, 1, fast_share))
    out[11], out[12] = rms_v, rms_bound_v
    return flags


@compiled_step
def step(
    t: HealthArrays,
    s: Array,
    elapsed_s: float,
    current_a: float,
    voltage_v: float,
    temperature_c: float,
    out: Array,
) -> int:
    """Take one sample; write the outputs for its instant into `out`, and return the flags."""
    unseen_a = (t.current_range_a[1] - t.current_range_a[0]) / 4
    flags = _predict(t, s, elapsed_s, unseen_a) if s[PHASE] == 2 else 0
    flags |= _hold(t, s, current_a, voltage_v, temperature_c)
    usable = flags & (BAD_READING | BAD_CURRENT) == 0
    warmth, current_a = locate(t.temperature_c, s[TEMPERATURE_C]), s[CURRENT_A]
    if s[PHASE] == 0:
        s[SOC] = _guess_soc(t, warmth, current_a, voltage_v) if usable else 0.5
    if usable or s[PHASE] != 0:
        s[PHASE] = 2.0
    charge = locate(t.soc, s[SOC])
    within = locate(t.soc, clamp(s[SOC], t.soc_range[0], t.soc_range[1]))
    s[SEGMENT] = within[0]
    r0_ohm = across(t.r0_ohm, warmth, within)
    mean_v = gap_v = mean_ohm = gap_ohm = doubt_v = gated_v = 0.0
    bounded_v = t.doubt_voltage_v + t.doubt_r0_ohm[warmth[0]][within[0]] * abs(current_a)
    for pair in range(len(t.rc_tau_s)):
        at, pair_ohm = PAIRS_FROM + 3 * pair, along(t.rc_r_ohm[pair], warmth)
        mean_v += 0.5 * (s[at + 1] + s[at])
        gap_v += 0.5 * (s[at + 1] - s[at])
        doubt_v += s[at + 2]
        gated_v += t.rc_weights[pair] * s[at + 2]
        bounded_v += 0.0 if t.rc_weights[pair] < 1 else s[at + 2]
        mean_ohm += pair_ohm * t.pulse_shares[pair][0]
        gap_ohm += pair_ohm * t.pulse_shares[pair][1]
    if flags & (BAD_READING | BAD_CURRENT | OUT_OF_LIMITS) == 0 and gated_v <= t.gate_v:
        signals = (r0_ohm * current_a, mean_v, gap_v, -voltage_v)
        learnt, out[10] = _learn(t, s, signals, bounded_v)
    else:
        learnt, out[10], s[LINKED] = PAUSED, 0.0, 0.0
    flags |= learnt | _judge(t, s, out)
    out[0], out[1] = s[SOC], across(t.ocv_v, warmth, charge)
    out[2] = s[FACTORS] * r0_ohm + s[FACTORS + 1] * mean_ohm + s[FACTORS + 2] * gap_ohm
    if usable and not learnt & CONTRADICTION:
        drop_v = s[FACTORS] * r0_ohm * current_a + s[FACTORS + 1] * mean_v + s[FACTORS + 2] * gap_v
        miss_v = voltage_v - (out[1] - drop_v + s[OFFSET_V])
        vague_v = out[4] * abs(drop_v) + doubt_v
        _correct_soc(t, s, t.ocv_slopes_v[charge[0]], miss_v, vague_v)
    return flags


@compiled
def run(t: HealthArrays, s: Array, samples: Array, outputs: Array) -> None:
    """Step through rows of elapsed time, current, voltage and temperature; the flags go last."""
    for row in range(len(samples)):
        given, out = samples[row], outputs[row]
        out[-1] = step(t, s, given[0], given[1], given[2], given[3], out)

"""A health table and the estimator's state as plain arrays, for compiled and generated code."""

from enum import IntFlag
from typing import NamedTuple

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.health.table import HealthTables


class HealthFlag(IntFlag):
    """What happened at a sample; `FLAG_MEANINGS` has the words."""

    PAUSED = 1
    BAD_READING = 2
    BAD_CURRENT = 4
    TIME_STEP = 8
    OUT_OF_LIMITS = 16
    CONTRADICTION = 32
    NOT_IDENTIFIABLE = 64
    OUT_OF_TOLERANCE = 128
    END_OF_LIFE = 256


FLAG_MEANINGS = {
    HealthFlag.PAUSED: "nothing was learnt: a fault, or the warm-up after one",
    HealthFlag.BAD_READING: "the voltage or temperature is missing or implausible",
    HealthFlag.BAD_CURRENT: "the current is missing or implausible; taken as zero",
    HealthFlag.TIME_STEP: "the elapsed time is outside the certified range",
    HealthFlag.OUT_OF_LIMITS: "the current or temperature is outside the certified range",
    HealthFlag.CONTRADICTION: "no cell within the assumptions explains the readings",
    HealthFlag.NOT_IDENTIFIABLE: "too little excitation, or a contradiction",
    HealthFlag.OUT_OF_TOLERANCE: "the resistance has left the SOC certificate's tolerance",
    HealthFlag.END_OF_LIFE: "the resistance has reached its end of life",
}

#: What a step returns beside its flags, in order.
OUTPUTS = {
    "soc": "the Kalman filter's, from 0 to 1; no bound is proved",
    "ocv_v": "at that SOC",
    "resistance_ohm": "of a pulse at that SOC and the present temperature",
    "resistance_ratio": "over the new cell's, at equal SOC and temperature",
    "resistance_ratio_bound": "on its error; proved under the assumptions",
    "state_of_health": "1 when new, 0 at the end of life; as last identified",
    "excitation": "signal over disturbance, as the proof needs it",
    "r0_factor": "R0 over the new cell's",
    "rc_factor": "the RC resistances over the new cell's",
    "tau_factor": "the time constants over the new cell's",
    "voltage_error_v": "the reading less its prediction; 0 while paused",
    "voltage_rms_v": "of the fit over the memory",
    "voltage_rms_bound_v": "on that; proved under the assumptions",
}

# The state is one row of numbers. Firmware keeps the first `COMPENSATED` as sums of two floats.
SOC = 0
PRODUCTS = 1  # the lower triangle, row by row, of (regressors, drop) times itself
BOUNDED_V2 = 11
CREEP_V2 = 12
COMPENSATED = 13
SOC_VARIANCE = 13
COVARIANCE = 14
OFFSET_VARIANCE = 15
OFFSET_V = 16
CURRENT_A = 17
TEMPERATURE_C = 18
SEGMENT = 19
PHASE = 20  # 0: no SOC yet, 1: before a first sample, 2: running
TRUSTED = 21  # the held current and temperature are good for the coming step
LINKED = 22  # the filters hold the last sample
IDENTIFIED = 23
FACTORS = 24
ANCHOR = 27
LAST = 30
FILTERED = 34
CREEP_V = 38
PAIRS_FROM = 39  # per pair: the slow lag, the fast lag and the doubt, in volts

LAYOUT = {name: at for name, at in globals().items() if name.isupper() and type(at) is int}


class HealthArrays(NamedTuple):
    """The fields of `HealthTables`, flattened. A null threshold becomes one that is never met."""

    sample_time_s: float
    step_range_s: Array
    current_range_a: Array
    temperature_range_c: Array
    voltage_range_v: Array
    soc_range: Array
    reads_temperature: bool
    operating_temperature_c: float
    innovation_limit_v: float
    required_excitation: float
    end_of_life: float
    resistance_tolerance: float
    soc: Array
    temperature_c: Array
    ocv_v: Array
    r0_ohm: Array
    rc_r_ohm: Array
    rc_tau_s: Array
    capacity_ah: Array
    coulombic_efficiency: float
    factor_ranges: Array
    new_factors: Array
    ratio_weights: Array
    prior_v2: Array
    range_weights: Array
    rate_factors: Array
    forgetting: float
    filter_share: float
    dead_zone_v: float
    gate_v: float
    rc_weights: Array
    ocv_slopes_v: Array
    pulse_shares: Array
    initial_soc_variance: float
    soc_variance_per_s: float
    noise_v2: float
    offset_v2: float
    offset_time_s: float
    doubt_voltage_v: float
    doubt_drift_v: float
    doubt_r0_ohm: Array
    doubt_ocv_v_per_as: Array
    doubt_ocv_v_per_s: float
    doubt_rc_ohm: Array
    doubt_rc_v: Array
    doubt_rc_bend: Array
    doubt_rc_peak_v: Array
    doubt_rc_spread: float
    doubt_filter_gain: float
    doubt_start_weight: float
    doubt_ratio: float


NEVER = 2.0**100


def to_arrays(observer: HealthTables) -> HealthArrays:
    lookup, pairs = observer.lookup, len(observer.lookup.rc_tau_s)
    fields = dict(observer) | dict(lookup) | dict(observer.adaptation) | dict(observer.kalman)
    fields |= {f"doubt_{name}": value for name, value in observer.doubts}
    fields["ocv_v"] = lookup.outputs[0]
    # With no pair, these would lose their second axis.
    widths = {
        "rc_r_ohm": len(lookup.temperature_c),
        "pulse_shares": 2,
        "doubt_rc_ohm": lookup.bands,
    }
    for name, value in fields.items():
        if isinstance(value, tuple):
            fields[name] = np.reshape(
                value, (pairs, widths[name]) if name in widths else np.shape(value)
            ).astype(float)
        elif value is None:
            fields[name] = NEVER
    return HealthArrays(**{name: fields[name] for name in HealthArrays._fields})


def state_size(arrays: HealthArrays) -> int:
    return PAIRS_FROM + 3 * len(arrays.rc_tau_s)

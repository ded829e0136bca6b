"""A cell that keeps to a table's assumptions and otherwise does its worst."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from obsdesign.cell.proof.ageing import YEAR_S, reference_capacity_ah
from obsdesign.cell.table import GainTable
from obsdesign.core.arrays import Array
from obsdesign.model.curves import Curve, as_curve

_INSIDE = 1 - 1e-6  # keeps rounding from carrying an error past its limit


class Scenario(NamedTuple):
    """One run. Apart from the SOCs, each field is a share of its limit, from -1 or 0 to 1."""

    start_soc: float
    first_error: float  # the first estimate minus the truth, in SOC
    far_soc: float  # the cell shuttles between here and `start_soc`
    push: float  # the sensors err so as to raise (+) or lower (-) the estimate
    reversals: float  # how often the push reverses; 0 never
    current_error: float
    discharge: float
    charge: float
    pauses: float  # above 0: the longest pauses, this far outside the current window or light load
    rc_start: float  # and the first polarisation currents
    temperature: float
    temperature_error: float
    capacity: float
    resistance: float
    jitter: float
    hysteresis: float = 0.0  # at the start


class Plant(NamedTuple):
    """The model as the design file states it, which the observer's tables only approximate."""

    soc: Array
    temperature_c: Array
    outputs: Array
    r0_ohm: Array
    capacity_ah: Array
    rc_soc: Array
    rc_r_ohm: Array  # [pair, temperature, rc_soc], like the next two
    rc_tau_s: Array  # 0 for a pair that states its capacitance
    rc_c_farad: Array  # 0 for any other
    output_errors: Array
    initial_rc_v: Array
    soc_range: tuple[float, float]
    current_limits_a: tuple[float, float]
    sample_time_s: float
    jitter: float
    efficiency: float
    current_error_a: float
    temperature_error_c: float
    capacity_tolerance: float
    resistance_tolerance: float
    # The terms of format version 2.
    term_soc: Array
    polarisation_ohm: Array  # [term, temperature, term_soc]
    polarisation_tau_s: Array
    saturation_per_a: Array
    initial_filtered_a: Array
    hysteresis_v: Array  # [temperature, term_soc]
    hysteresis_per_as: float
    current_share: float
    block_samples: int  # 0 without errors.block
    block_limits: Array  # [below, above, and both per ampere][temperature, term_soc]
    block_errors: Array  # per output; the voltage's comes on top of `block_limits`
    load_kept: float
    max_load_a: float
    reference_capacity_ah: float
    ageing_per_as: float  # of the capacity, as a share of the model's
    ageing_per_s: float


def build_plant(table: GainTable) -> Plant:
    """Without a claimed bound, the plant is the observer's own tables with no error."""
    model, cell, lookup = table.model, table.model.cell, table.observer.lookup
    exact = table.claim.soc_error_bound is None
    share = 0.0 if exact else _INSIDE
    r0 = as_curve(cell.r0_ohm)
    knots = [soc for curve in (*model.output_curves, r0) for soc in curve.soc or ()]
    soc, degrees = np.unique([*knots, *np.linspace(0, 1, 40_001)]), model.temperature_knots_c
    stated = (
        soc,
        degrees,
        [[curve(soc, t) for t in degrees] for curve in model.output_curves],
        [r0(soc, t) for t in degrees],
        [as_curve(cell.capacity_ah)(0.0, t) for t in degrees],
    )
    tabled = (
        lookup.soc,
        lookup.temperature_c,
        lookup.outputs,
        lookup.r0_ohm,
        lookup.capacity_ah,
    )
    grid, grid_c, outputs, r0_ohm, capacity_ah = map(np.array, tabled if exact else stated)
    errors = np.array(model.output_errors)
    errors[0] += model.tolerances.hysteresis_v
    return Plant(
        grid,
        grid_c,
        outputs,
        r0_ohm,
        capacity_ah,
        *_pair_tables(table, grid_c, exact=exact),
        output_errors=share * errors,
        initial_rc_v=np.array(table.claim.initial_rc_error_v),
        soc_range=cell.soc_range,
        current_limits_a=(-model.operation.max_charge_a, model.operation.max_discharge_a),
        sample_time_s=model.operation.sample_time_s,
        jitter=_INSIDE * model.operation.timing_jitter,
        efficiency=lookup.coulombic_efficiency if exact else cell.coulombic_efficiency,
        current_error_a=share * model.errors.current_a,
        temperature_error_c=share * model.errors.temperature_c,
        capacity_tolerance=share * model.tolerances.capacity,
        resistance_tolerance=share * model.tolerances.resistance,
        **_version_2_terms(table, grid_c, share) | _ageing_terms(table, share),
    )


def _ageing_terms(table: GainTable, share: float) -> dict[str, Any]:
    ageing = table.observer.interval and table.observer.interval.ageing
    cycle_as = 2 * 3600 * max(table.observer.lookup.capacity_ah)
    return {
        "reference_capacity_ah": reference_capacity_ah(table.model),
        "ageing_per_as": share * ageing.per_cycle / cycle_as if ageing else 0.0,
        "ageing_per_s": share * ageing.per_year / YEAR_S if ageing else 0.0,
    }


def _version_2_terms(table: GainTable, degrees: Array, share: float) -> dict[str, Any]:
    """`share` is that of each error's limit; with 0 the terms are the observer's own."""
    model, lookup, block = table.model, table.observer.lookup, table.model.errors.block
    terms, hysteresis = model.cell.polarisation or (), model.cell.hysteresis
    stated = [hysteresis.voltage_v if hysteresis else 0.0, *(term.r_ohm for term in terms)]
    limits = list(block.curves.values()) if block else [0.0] * 4
    soc = np.unique([0.0, 1.0, *(z for c in (*stated, *limits) for z in as_curve(c).soc or ())])
    soc = soc if share else np.array(lookup.soc)

    def tables(curves: Iterable[float | Curve]) -> Array:
        return np.array([[as_curve(curve)(soc, t) for t in degrees] for curve in curves])

    rows, followed = tables(stated), terms if share else lookup.polarisation or ()
    charge_ah = hysteresis.charge_ah if hysteresis else math.inf
    if not share and lookup.hysteresis:
        rows[0], charge_ah = lookup.hysteresis.voltage_v, lookup.hysteresis.charge_ah
    for row, term in enumerate(() if share else lookup.polarisation or (), start=1):
        rows[row] = term.r_ohm
    sensors = [sensor.block_error or 0.0 for sensor in model.sensors.values()]
    return {
        "term_soc": soc,
        "polarisation_ohm": rows[1:].copy(),
        "polarisation_tau_s": np.array([term.tau_s for term in followed], float),
        "saturation_per_a": np.array([1 / (term.saturation_a or math.inf) for term in followed]),
        "initial_filtered_a": np.array(table.claim.initial_polarisation_a or (), float),
        "hysteresis_v": rows[0].copy(),
        "hysteresis_per_as": 1 / (3600 * charge_ah),
        "current_share": share * (model.errors.current_share or 0.0),
        "block_samples": model.block_samples if block and share else 0,
        "block_limits": share * tables(limits),
        "block_errors": share * np.array([model.tolerances.hysteresis_v, *sensors]),
        "load_kept": math.exp(-block.duration_s / block.load_memory_s) if block else 0.0,
        "max_load_a": _INSIDE * model.max_load_a if model.operation.max_load_a else math.inf,
    }


def _pair_tables(
    table: GainTable, degrees: Array, *, exact: bool
) -> tuple[Array, Array, Array, Array]:
    """The plant's `rc_soc`, `rc_r_ohm`, `rc_tau_s` and `rc_c_farad`."""
    pairs, lookup = table.model.cell.rc, table.observer.lookup
    soc = np.unique([0.0, 1.0, *(z for p in pairs for t in p.tables.values() for z in t.soc or ())])
    values = np.zeros((3, len(pairs), len(degrees), len(soc)))
    for j, pair in enumerate(pairs):
        if exact:
            values[0, j], values[1, j] = np.array(lookup.rc_r_ohm[j])[:, None], lookup.rc_tau_s[j]
        else:
            given = pair.r_ohm, pair.tau_s, pair.c_farad
            values[:, j] = [as_curve(value or 0.0)(soc, degrees[:, None]) for value in given]
    return soc, values[0], values[1], values[2]

"""Logs of a cell written apart from the package: it reads a plain dictionary of the model."""

import math

import numpy as np
import pandas as pd
from plant import value

import obsdesign

TIME, CURRENT, VOLTAGE = "Test Time / s", "Current / A", "Voltage / V"
TEMPERATURE, REFERENCE = "Surface Temperature / degC", "Reference SOC / 1"


def pulses(*steps, repeats=1):
    """A current from (samples, amperes) pairs; positive discharges."""
    return np.tile(np.concatenate([np.full(n, float(a)) for n, a in steps]), repeats)


def logged(
    table,
    current_a,
    soc=0.6,
    *,
    steps_s=1.0,
    temperature_c=25.0,
    capacity=1.0,
    resistance=1.0,
    first_v=0.0,
    first_a=0.0,
    h=0.0,
):
    """An exact log. `capacity` and `resistance` scale the model's; the rest is the first state."""
    model = table.model.model_dump(exclude_none=True)
    cell, time_s, rows = model["cell"], 0.0, []
    pairs, terms, loop = cell["rc"], cell.get("polarisation", ()), cell.get("hysteresis")
    pairs_v, filtered_a = [first_v] * len(pairs), [first_a] * len(terms)
    columns = (c.tolist() for c in np.broadcast_arrays(current_a, steps_s, temperature_c))
    for amps, step_s, degrees in zip(*columns, strict=True):
        drop_v = value(cell["r0_ohm"], soc, degrees) * amps
        for term, through_a in zip(terms, filtered_a, strict=True):
            drop_v += value(term["r_ohm"], soc, degrees) * through_a
        voltage_v = value(cell["ocv"], soc, degrees) - resistance * drop_v - sum(pairs_v)
        if loop:
            voltage_v += h * value(loop["voltage_v"], soc, degrees)
            moved = abs(amps) * step_s / 3600 / loop["charge_ah"]
            h += (1 - math.exp(-moved)) * (-math.copysign(1, amps) - h)
        row = {TIME: time_s, CURRENT: -amps, VOLTAGE: voltage_v, TEMPERATURE: degrees}
        for name, sensor in model["sensors"].items():
            row[f"{name.title()} / {sensor['unit']}"] = value(sensor["curve"], soc, degrees)
        rows.append(row | {REFERENCE: soc})

        for j, pair in enumerate(pairs):
            at = {key: value(curve, soc, degrees) for key, curve in pair.items()}
            kept = math.exp(-step_s / (at.get("tau_s") or at["r_ohm"] * at["c_farad"]))
            pairs_v[j] = kept * pairs_v[j] + (1 - kept) * resistance * at["r_ohm"] * amps
        for k, term in enumerate(terms):
            kept = math.exp(-step_s / term["tau_s"])
            driving_a = amps / (1 + abs(amps) / term.get("saturation_a", math.inf))
            filtered_a[k] = kept * filtered_a[k] + (1 - kept) * driving_a
        stored_a = amps * (cell["coulombic_efficiency"] if amps < 0 else 1)
        soc -= stored_a * step_s / 3600 / capacity / value(cell["capacity_ah"], soc, degrees)
        time_s += step_s
    return pd.DataFrame(rows)


def shifted(log, column, amount, rows=slice(None)):
    """A copy with an amount added to some rows of a column."""
    values = log[column].to_numpy(float, copy=True)
    values[rows] += amount
    return log.assign(**{column: values})


def checked(table, log, **options):
    """The findings by check, for a reference with no error of its own unless one is given."""
    result = obsdesign.validate(table, log, **{"reference_error": 0.0} | options)
    found = {finding.check: finding for finding in result.findings}
    assert result.holds == all(finding.status != "broken" for finding in found.values())
    return found


def broken_premises(found):
    """The checks that are broken, apart from those on what the observer made of it."""
    outcomes = {"consistency", "running bound", "fixed claim", "claim without full charge"}
    return {check for check, f in found.items() if f.status == "broken"} - outcomes


def alone(table, check, inside, outside, **options):
    """The finding on the log outside, once it is the only premise that either log breaks."""
    broken = [f for f in checked(table, inside, **options).values() if f.status == "broken"]
    assert broken == [], broken
    found = checked(table, outside, **options)
    assert broken_premises(found) == {check}, found
    return found[check]

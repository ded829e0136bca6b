"""What the exports of a pack with an interval need beyond its kernel."""

from obsdesign.cell import arrays, export, sheets
from obsdesign.codegen.interface import Interface, Records
from obsdesign.codegen.spreadsheet import about
from obsdesign.codegen.tree import Axis
from obsdesign.pack.export import voltage_columns
from obsdesign.pack.interval.arrays import to_arrays
from obsdesign.pack.interval.check import IntervalPackVerdict
from obsdesign.pack.interval.kernel import KERNEL
from obsdesign.pack.interval.vectors import list_cases
from obsdesign.runtime.estimator import Estimator


def interface_of(verdict: IntervalPackVerdict) -> Interface:
    assert verdict.cell is not None
    table, cells, single = (
        verdict.table,
        verdict.table.model.cells,
        export.interface_of(verdict.cell),
    )
    estimator = Estimator(KERNEL, to_arrays(table), table.sha256)
    readings, units = Axis("cells", cells.count), "temperature in degC"
    reading_units = {f"voltages_v[{n + 1}]": "V" for n in range(cells.count)}
    columns = voltage_columns(cells.count)
    if cells.sensors > 1:
        columns += [f"Cell Temperature {n} / degC" for n in range(1, cells.sensors + 1)]
        reading_units |= {f"temperatures_c[{n + 1}]": "degC" for n in range(cells.sensors)}
        readings = Axis("readings", cells.count + cells.sensors)
        units = f"and after them in the same array the {cells.sensors} temperatures in degC"
    return Interface(
        verdict=verdict,
        estimator=estimator,
        package="obsdesign.pack.interval",
        title="An estimator of a series pack's extreme SOCs, with a proved error bound",
        units=f"each cell's voltage in V, in the table's order, {units}",
        readings=readings,
        reading_names=["voltages_v" if cells.sensors == 1 else "voltages_then_temperatures"],
        readings_as_array=True,
        reading_units=reading_units,
        log_columns=columns,
        restart_text=single.restart_text,
        rest_texts=single.rest_texts,
        cases=lambda: list_cases(estimator, readings.length),
        sheets=lambda: _list_sheets(verdict),
        placeholders=arrays.placeholders(single.estimator.table),
        needs_temperature=single.needs_temperature,
        compact=True,
        subject="pack",
        module="pack",
        part="pack_",
        state_type="pack",
        estimate_type="extremes",
    )


def _list_sheets(verdict: IntervalPackVerdict) -> dict[str, Records]:
    """The single cell's, with the pack's own facts, and a row for each cell."""
    assert verdict.cell is not None
    table, cells, listed = (
        verdict.table,
        verdict.table.model.cells,
        sheets.list_sheets(verdict.cell),
    )
    facts = about(verdict) | table.claim.model_dump() | table.observer.model_dump()
    rows = [{"key": key, "value": value} for key, value in facts.items()]
    rows += [row for row in listed["about"] if row["key"] not in facts]
    per_cell = zip(cells.sensor, cells.capacity_factors, *cells.resistance_factors, strict=True)
    each = [
        {"cell": number, "sensor": sensor, "capacity_factor": capacity}
        | {f"r{j}_factor": factor for j, factor in enumerate(resistances)}
        for number, (sensor, capacity, *resistances) in enumerate(per_cell, start=1)
    ]
    return listed | {"about": rows, "cells": each}

"""From a source to a spec, with everything that was assumed or left out said aloud."""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from obsdesign.cell.design_file import design_files, write_design_files
from obsdesign.cell.spec import Spec
from obsdesign.core.errors import InputError
from obsdesign.core.records import parse
from obsdesign.importers import misfit, terms
from obsdesign.importers.conditions import Conditions, Keywords, settle
from obsdesign.importers.source import AXES, Source
from obsdesign.importers.tabulation import Grid, best_current_a, checked, tabulate
from obsdesign.model.cell import Cell, Tolerances

# Each keyword's key in the design file.
_KEYS = {
    "soc_range": "cell.soc_range",
    "temperature_range_c": "operation.temperature_range_c",
    "max_discharge_a": "operation.max_discharge_a",
    "max_charge_a": "operation.max_charge_a",
    "sample_time_s": "operation.sample_time_s",
    "voltage_error_v": "errors.voltage_v",
    "current_error_a": "errors.current_a",
    "temperature_error_c": "errors.temperature_c",
}
_USUAL_EFFICIENCY = 0.99
_PLAIN = "For a model without it, import with --plain, or plain=True."


@dataclass(frozen=True)
class Imported:
    """Another tool's model as a `spec`, with `notes` on what was assumed and left out.

    `added_error_v` lists by cause what the cell misses of its source; `spec.errors.voltage_v`
    includes it. `defaults` holds the keywords that were not given, with the values used.
    """

    spec: Spec = field(repr=False)
    notes: tuple[str, ...]
    added_error_v: Mapping[str, float]
    defaults: Mapping[str, object]

    def save(self, folder: str | os.PathLike[str], *, force: bool = False) -> Path:
        """Write a commented design.toml and its curves, and return the former's path."""
        comments = {_KEYS[key]: "DEFAULT: put in your own." for key in self.defaults}
        if self.added_error_v:
            added = _millivolts(sum(self.added_error_v.values()))
            whose = "a DEFAULT" if "voltage_error_v" in self.defaults else "the figure given"
            comments["errors.voltage_v"] = (
                f"{added} for what the import leaves out, plus {whose} for the sensor and the "
                "source's own error."
            )
        if self.spec.tolerances != Tolerances():
            comments["tolerances"] = "What the import leaves out. Add your own, such as for ageing."
        header = [
            "An imported cell. SOC is a fraction from 0 to 1, and positive current discharges. "
            "The errors hold within the limits below; to widen a limit, import again.",
            *(line for note in self.notes for line in ("", note)),
        ]
        files = design_files(self.spec, header=header, comments=comments)
        return write_design_files(files, Path(folder), force=force)


def convert(source: Source, keywords: Keywords) -> Imported:
    conditions, defaulted = settle(source, keywords)
    grid = Grid.over(source, conditions)
    probes, tabled_a = grid.finer(), best_current_a(source, grid)
    # Hysteresis built up at any SOC can last into the range.
    hysteresis_v = terms.largest_hysteresis_v(source, grid.ocv_soc, probes.degrees)
    tables = tabulate(source, conditions, grid, tabled_a, hysteresis_v)
    left_v, half_gap_v = hysteresis_v, tables.pop("half_gap_v", 0.0)
    if followed := terms.follow_hysteresis(source, half_gap_v, probes.degrees):
        tables["hysteresis"], left_v = followed.term, followed.left_v
    kept = [pair is not None for pair in tables["rc"]]
    tables |= {
        "rc": [pair for pair in tables["rc"] if pair is not None],
        "soc_range": conditions.soc_range,
        "coulombic_efficiency": _efficiency(source, grid),
    }
    cell = parse(Cell, tables, source.origin)
    held = iter(cell.rc)
    pairs = [next(held) if is_kept else None for is_kept in kept]
    causes = misfit.voltage_misfit_v(source, cell, pairs, probes, tabled_a)
    added_v = {cause: _round_up(amount_v, 1e-6) for cause, amount_v in causes.items()}
    data = {
        "name": conditions.name,
        "cell": cell,
        "operation": conditions.model_dump(include=_keys_of("operation")),
        "errors": {
            "voltage_v": round(conditions.voltage_error_v + sum(added_v.values()), 15),
            "current_a": conditions.current_error_a,
            "temperature_c": conditions.temperature_error_c,
        },
        "tolerances": {
            "hysteresis_v": _round_up(left_v, 1e-5),
            "capacity": _round_up(misfit.capacity_misfit(source, cell, probes.degrees), 1e-6),
        },
    }
    spec = parse(Spec, data, source.origin)
    moved: list[int] = []
    if not conditions.plain:
        spec, moved, moved_v = _with_polarisation(spec)
        added_v |= {misfit.POLARISATION: moved_v} if moved else {}
    numbers = [j + 1 for j, is_kept in enumerate(kept) if is_kept]
    if not spec.uses_temperature:
        defaulted.discard("temperature_error_c")
    notes = [
        *source.notes,
        *(f"RC pair {j + 1} has no resistance in this range." for j, k in enumerate(kept) if not k),
        *_error_notes(spec, added_v, tabled_a),
        *_hysteresis_notes(spec, hysteresis_v),
        *_pair_notes(cell, numbers, moved),
        *_efficiency_notes(source, spec, probes),
        *_range_notes(source, conditions),
        *_heating_notes(source, spec, conditions, grid),
    ]
    defaults = {key: getattr(conditions, key) for key in _KEYS if key in defaulted}
    if defaults:
        listed = ", ".join(f"{key} = {np.array(value).tolist()}" for key, value in defaults.items())
        notes.append(f"These are defaults, not facts about your cell or sensors: {listed}.")
    return Imported(spec, tuple(notes), added_v, defaults)


def _with_polarisation(spec: Spec) -> tuple[Spec, list[int], float]:
    """Also the indices of the pairs that became polarisation, and the error that this added."""
    pairs = spec.cell.rc
    found = {j: f for j, pair in enumerate(pairs) if (f := terms.follow_pair(spec, pair))}
    if not found:
        return spec, [], 0.0
    added_v = _round_up(sum(followed.left_v for followed in found.values()), 1e-6)
    lags = {
        "rc": tuple(pair for j, pair in enumerate(pairs) if j not in found),
        "polarisation": tuple(followed.term for followed in found.values()),
    }
    error = {"voltage_v": round(spec.errors.voltage_v + added_v, 15)}
    cell, errors = spec.cell.model_copy(update=lags), spec.errors.model_copy(update=error)
    return spec.model_copy(update={"cell": cell, "errors": errors}), list(found), added_v


def _keys_of(section: str) -> set[str]:
    return {key for key, place in _KEYS.items() if place == f"{section}.{key}"}


def _round_up(value: float, step: float) -> float:
    return round(math.ceil(value / step - 1e-9) * step, 12)


def _millivolts(value_v: float) -> str:
    return f"{1000 * value_v:.6g} mV"


def _efficiency(source: Source, grid: Grid) -> float:
    """The one number that is nearest to all of the source's, and at most 1."""
    values = checked(source, source.efficiency, grid.soc[:1], grid.degrees)
    if not 0.5 <= values.min() <= values.max() <= 1.5:
        raise InputError(
            f"{source.origin}: {source.efficiency.label} runs from {values.min():.4g} to "
            f"{values.max():.4g}, which is no coulombic efficiency; correct it, or narrow "
            "temperature_range_c."
        )
    return min(1.0, float(f"{(values.min() + values.max()) / 2:.7g}"))


def _error_notes(spec: Spec, added_v: dict[str, float], tabled_a: float) -> Iterator[str]:
    if added_v:
        listed = ", ".join(f"{_millivolts(v)} for {cause}" for cause, v in added_v.items())
        yield f"errors.voltage_v includes, as measured over the operating range: {listed}."
    if misfit.CURRENT in added_v:
        way = "charge" if tabled_a < 0 else "discharge"
        load = f"{abs(tabled_a):g} A of {way}" if tabled_a else "rest"
        yield f"The source's circuit depends on current; the tables hold its values at {load}."


def _hysteresis_notes(spec: Spec, largest_v: float) -> Iterator[str]:
    reaches = f"Hysteresis reaches {_millivolts(_round_up(largest_v, 1e-5))}."
    if spec.cell.hysteresis:
        yield (
            f"{reaches} The observer follows it at one rate; tolerances.hysteresis_v holds the "
            f"{_millivolts(spec.tolerances.hysteresis_v)} by which the source can differ. {_PLAIN}"
        )
    elif largest_v:
        yield f"{reaches} It is not tracked: tolerances.hysteresis_v holds it."


def _pair_notes(cell: Cell, numbers: list[int], moved: list[int]) -> Iterator[str]:
    """`numbers` are the source's for the cell's pairs, of which `moved` became polarisation."""
    if moved:
        yield (
            f"RC pair {' and '.join(str(numbers[j]) for j in moved)} became cell.polarisation, "
            f"whose resistance the observer follows over SOC and temperature. {_PLAIN}"
        )
    varying = [str(numbers[j]) for j, pair in enumerate(cell.rc) if pair.varies and j not in moved]
    if varying:
        yield (
            f"The observer holds RC pair {' and '.join(varying)} with one time constant and no "
            'dependence on SOC. The bound pays for that as "RC variation"; lower limits reduce it.'
        )


def _efficiency_notes(source: Source, spec: Spec, grid: Grid) -> Iterator[str]:
    values = source.efficiency.on(0.5, grid.degrees)
    low, high, held = values.min(), values.max(), spec.cell.coulombic_efficiency
    span = f"is {low:.4g}" if low == high else f"runs from {low:.4g} to {high:.4g}"
    if low < high or high > 1:
        yield (
            f"The coulombic efficiency {span}. The cell holds {held:.4g}, and tolerances.capacity "
            f"= {spec.tolerances.capacity:g} covers the difference."
        )
    if low < _USUAL_EFFICIENCY or high > 1:
        yield (
            f"A lithium-ion cell's coulombic efficiency lies between {_USUAL_EFFICIENCY} and 1, "
            f"but {source.efficiency.label} {span}. It is imported as it stands; check the test "
            "behind it for a current offset."
        )


def _range_notes(source: Source, conditions: Conditions) -> Iterator[str]:
    limits_a = -conditions.max_charge_a, conditions.max_discharge_a
    spans = conditions.soc_range, conditions.temperature_range_c, limits_a
    for axis, (low, high) in zip(AXES, spans, strict=True):
        for part in (source.ocv, *source.circuit):
            knots = part.knots.get(axis)
            if knots is not None and (knots.min() > low + 1e-9 or knots.max() < high - 1e-9):
                yield (
                    f"{part.label} has data for {axis} from {knots.min():g} to {knots.max():g} "
                    "only; beyond that the import follows the source's extrapolation."
                )


def _heating_notes(source: Source, spec: Spec, conditions: Conditions, grid: Grid) -> Iterator[str]:
    if source.heating_k_per_w is None:
        return
    if not spec.uses_temperature:
        yield "The thermal model is left out: in this range no parameter depends on temperature."
        return
    parts = [source.r0_ohm, *(pair.r_ohm for pair in source.pairs)]
    axes = grid.soc, grid.degrees[-1], grid.currents_a[[0, -1]]
    watts = np.max(np.sum([part.on(*axes) for part in parts], axis=0).T * axes[2] ** 2)
    rise_k = float(watts) * source.heating_k_per_w
    yield (
        "The thermal model is left out, as the observer reads the cell's own temperature. The "
        "range must include self-heating: at the top of it and at the current limit, the source's "
        f"resistances alone hold the cell up to {rise_k:.3g} K above ambient."
    )

"""A cycler's records that a workbook spreads over sheets, joined by the records' numbers."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from obsdesign.core.errors import InputError
from obsdesign.files import roles
from obsdesign.files.options import stating
from obsdesign.files.sheet import Batch, Sheet
from obsdesign.files.units import squeeze

_NUMBER = r"datapoint|rec|record(index|id|number)?|index|(\u6570\u636e|\u8bb0\u5f55)\u5e8f\u53f7"
_TEMPERATURES = r"(?i)(aux|detail)[ _]?temp"


def _number_column(sheet: Sheet) -> int | None:
    return next((i for i, n in enumerate(sheet.names) if re.fullmatch(_NUMBER, squeeze(n))), None)


def _numbers(cells: Any) -> list[int]:
    return [int(text) if re.fullmatch(r"\d{1,12}", text) else -1 for text in cells.to_pylist()]


def _first_number(sheet: Sheet) -> int:
    column = _number_column(sheet)
    batch = None if column is None else next(sheet.batches([column]), None)
    return _numbers(batch.cells[0][:1])[0] if batch else -1


def continued(sheets: list[Sheet]) -> list[Sheet]:
    """Join each sheet to the one that it carries on, as cyclers do when a sheet is full."""
    runs: list[list[Sheet]] = []
    for sheet in sheets:
        alike = [run for run in runs if run[0].names == sheet.names]
        if alike and 0 <= _first_number(alike[-1][-1]) < _first_number(sheet):
            alike[-1].append(sheet)
        else:
            runs.append([sheet])
    return [run[0] if len(run) == 1 else _in_turn(run) for run in runs]


def _in_turn(run: list[Sheet]) -> Sheet:
    first, number = run[0], _number_column(run[0]) or 0

    def batches(wanted: Sequence[int]) -> Iterator[Batch]:
        last = 0
        for index, sheet in enumerate(run):
            for count, batch in enumerate(sheet.batches([*wanted, number])):
                numbers = _numbers(batch.cells.pop())
                if index and not count and numbers[0] != last + 1:
                    raise InputError(
                        f"{sheet.source}: it starts at record {numbers[0]}, but the sheet before "
                        f"ends at {last}; choose one, as in {stating('sheet', sheet.part)}."
                    )
                last = numbers[-1]
                places = [f"{place} of {sheet.part!r}" for place in batch.places]
                yield Batch(places, batch.cells, (index + batch.done) / len(run))
            joined.notes.extend(note for note in sheet.notes if note not in joined.notes)

    part = f"{first.part}..{run[-1].part}"
    joined = replace(
        first,
        source=first.source.removesuffix(f", sheet {first.part!r}"),
        batches=batches,
        part=part,
        layout={**first.layout, "sheet": part},
        notes=[f"The records run on over {len(run)} sheets, which were read as one."],
    )
    return joined


def with_temperatures(sheets: list[Sheet]) -> list[Sheet]:
    """Neware keeps the thermocouples on a sheet of their own."""
    logs = [sheet for sheet in sheets if roles.named_quantities(sheet.names) == 3]
    probes = [sheet for sheet in sheets if re.match(_TEMPERATURES, sheet.part)]
    if len(logs) != 1 or len(probes) != 1 or roles.candidates(logs[0].names, "temperature"):
        return sheets
    (log,), (probe,) = logs, probes
    columns = [i for group in roles.candidates(probe.names, "temperature") for i in group]
    own, other = _number_column(log), _number_column(probe)
    if own is None or other is None or not columns:
        return sheets

    def batches(wanted: Sequence[int]) -> Iterator[Batch]:
        import pyarrow as pa

        width = len(log.names)
        readings: dict[int, dict[int, str]] = {i: {} for i in wanted if i >= width}
        for batch in probe.batches([other, *(columns[i - width] for i in readings)]):
            for known, cells in zip(readings.values(), batch.cells[1:], strict=True):
                known.update(zip(_numbers(batch.cells[0]), cells.to_pylist(), strict=True))
            if not readings:
                break
        for batch in log.batches([*(i if i < width else own for i in wanted)]):
            cells = [
                cells if i < width else pa.array(map(readings[i].get, _numbers(cells)), pa.string())
                for i, cells in zip(wanted, batch.cells, strict=True)
            ]
            yield batch._replace(cells=cells)

    names = [*log.names, *(probe.names[i] for i in columns)]
    layout = {**log.layout, "temperatures": f"sheet {probe.part}"}
    joined = replace(log, names=names, batches=batches, layout=layout)
    return [joined if sheet is log else sheet for sheet in sheets]

"""Parquet files, read in batches."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from obsdesign.core.errors import InputError
from obsdesign.core.limits import (
    MAX_ROWS,
    MAX_UNPACKED_MEGABYTES,
    MEGABYTE,
    require_at_most,
    require_few_columns,
)
from obsdesign.files.archives import File
from obsdesign.files.sheet import BATCH_ROWS, Batch, Cells, Sheet

_LONGEST_TEXT = 200


def open_parquet(path: File) -> Sheet:
    with _parquet(path) as file:
        rows, schema = file.metadata.num_rows, file.schema_arrow
        require_at_most(path, rows, MAX_ROWS, "rows", "split the file")
        require_few_columns(path, file.metadata.num_columns)
        # A list in a cell can unpack to any size, and no quantity is one.
        names = [field.name for field in schema if not field.type.num_fields]
        # pandas writes its index last, and gives one without a name a name of its own.
        index = _index_columns(schema)
        names.sort(key=lambda name: name not in index)
        labels = [
            "Timestamp" if name == "__index_level_0__" and _is_time(schema, name) else name
            for name in names
        ]
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        largest = max(
            (g.column(i).total_uncompressed_size for g in groups for i in range(g.num_columns)),
            default=0,
        )
        require_at_most(
            path,
            largest / MEGABYTE,
            MAX_UNPACKED_MEGABYTES,
            "MB in one column of a row group, once unpacked",
            "write it with smaller row groups",
        )
    if len(set(names)) < len(names):
        raise InputError(f"{path}: two columns have the same name; rename one.")

    def batches(wanted: Sequence[int]) -> Iterator[Batch]:
        chosen, start = sorted({names[column] for column in wanted}), 1
        # As dictionaries, so that one long text on every row is not written out for each.
        with _parquet(path, read_dictionary=chosen) as file:
            for batch in file.iter_batches(BATCH_ROWS, columns=chosen, use_threads=False):
                places = range(start, start := start + batch.num_rows)
                cells = [_cells(batch[names[column]]) for column in wanted]
                yield Batch(places, cells, min(1.0, start / max(1, rows)))

    return Sheet(str(path), labels, batches, layout={"format": "Parquet"})


def _index_columns(schema: Any) -> list[Any]:
    try:
        return list(schema.pandas_metadata["index_columns"])
    except (TypeError, KeyError, ValueError, RecursionError):  # none, or not as pandas writes it
        return []


def _is_time(schema: Any, name: str) -> bool:
    return str(schema.types[schema.names.index(name)]).startswith(("timestamp", "duration"))


@contextmanager
def _parquet(path: File, **options: Any) -> Iterator[Any]:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        with path.open("rb") as stream:
            yield parquet.ParquetFile(stream, buffer_size=MEGABYTE, pre_buffer=False, **options)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(
            f"{path}: not a readable Parquet file ({str(error)[:80]}); write it again."
        ) from None


def _cells(column: Any) -> Cells:
    import pyarrow as pa
    import pyarrow.compute as pc

    kind = column.type
    if pa.types.is_dictionary(kind):
        texts = pc.utf8_slice_codeunits(column.dictionary.cast("string"), 0, _LONGEST_TEXT)
        return texts.take(column.indices)
    if pa.types.is_timestamp(kind) or pa.types.is_duration(kind):
        return column.to_numpy(zero_copy_only=False)
    if pa.types.is_integer(kind) or pa.types.is_floating(kind):
        return column.cast("float64", safe=False).to_numpy(zero_copy_only=False)
    return column.cast("string")

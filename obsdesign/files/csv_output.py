"""Columns of numbers written as CSV, a batch of rows at a time."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from obsdesign.files.text import replacing


@contextmanager
def csv_output(path: Path) -> Iterator[Callable[[Mapping[str, Any]], None]]:
    """Yield a function that appends rows. `path` is replaced only if the block ends well."""
    import pyarrow as pa
    from pyarrow import csv

    with replacing(path) as stream:

        def append(columns: Mapping[str, Any]) -> None:
            if stream.tell() == 0:
                stream.write((",".join(columns) + "\n").encode())
            arrays = [pa.array(values, mask=np.isnan(values)) for values in columns.values()]
            text = pa.BufferOutputStream()
            csv.write_csv(
                pa.table(arrays, list(columns)), text, csv.WriteOptions(include_header=False)
            )
            stream.write(text.getvalue())

        yield append

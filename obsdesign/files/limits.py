"""How large an input may be. Each limit is far above real use; docs/files.md lists them."""

from pathlib import Path

from obsdesign.core.errors import InputError

MEGABYTE = 2**20
MAX_STREAMED_MEGABYTES = 8192  # delimited text and Parquet, which are read in pieces
MAX_UNPACKED_MEGABYTES = 512  # xlsx and MAT, which are read whole
MAX_ROWS = 50_000_000
MAX_TABLE_CELLS = 2_000_000
MAX_COLUMNS = 4096
MAX_LINE_CHARACTERS = 2**20
MAX_PARTS = 256
MAX_NESTING = 16
HEAD_ROWS = 500  # the header and the first row of numbers lie within these


class LimitError(InputError):
    """No option helps: the input must be made smaller."""


def require_at_most(source: object, count: float, limit: int, what: str, fix: str) -> None:
    if count > limit:
        raise LimitError(f"{source}: over the limit of {limit:,} {what}; {fix}.")


def require_unpacked_size(path: Path, size_bytes: float) -> None:
    require_at_most(
        path,
        size_bytes / MEGABYTE,
        MAX_UNPACKED_MEGABYTES,
        "MB once unpacked",
        "save the columns that you need as CSV or Parquet",
    )


def require_few_columns(source: object, count: int) -> None:
    require_at_most(source, count, MAX_COLUMNS, "columns", "keep only those that you need")

"""How large an input may be. Each limit is far above real use; docs/files.md lists them."""

from obsdesign.core.errors import InputError

MEGABYTE = 2**20
MAX_STREAMED_MEGABYTES = 8192  # delimited text and Parquet, which are read in batches
MAX_UNPACKED_MEGABYTES = 512  # xlsx and MAT, which are read whole
MAX_PACKING = 200  # real sheets and logs compress about 10 to 1
MAX_ROWS = 50_000_000
MAX_TABLE_CELLS = 2_000_000
MAX_COLUMNS = 32_768  # the largest pack, with a voltage, a temperature and a SOC for each cell
MAX_LINE_CHARACTERS = 2**20
MAX_PARTS = 256
MAX_NESTING = 16
MAX_VALUES = 2_000_000  # in a JSON or TOML file
MAX_KEYS = 1000  # in one object or table
MAX_KEY_CHARACTERS = 200
HEAD_ROWS = 500  # the header and the first row of numbers lie within these


class LimitError(InputError):
    """No option helps: the input must be made smaller."""


def require_at_most(source: object, count: float, limit: int, what: str, fix: str) -> None:
    if count > limit:
        raise LimitError(f"{source}: over the limit of {limit:,} {what}; {fix}.")


def require_modest_packing(path: object, size_bytes: int, packed_bytes: int, fix: str) -> None:
    if size_bytes > 16 * MEGABYTE:
        require_at_most(path, size_bytes / packed_bytes, MAX_PACKING, "to 1 in compression", fix)


def require_unpacked_size(path: object, size_bytes: float) -> None:
    require_at_most(
        path,
        size_bytes / MEGABYTE,
        MAX_UNPACKED_MEGABYTES,
        "MB once unpacked",
        "save the columns that you need as CSV or Parquet",
    )


def require_few_columns(source: object, count: int) -> None:
    require_at_most(source, count, MAX_COLUMNS, "columns", "keep only those that you need")


def require_modest_data(source: object, data: object) -> None:
    level, depth = [data], 0
    while level := [item for item in level if isinstance(item, dict | list)]:
        depth += 1
        require_at_most(source, depth, MAX_NESTING, "levels of nesting", "flatten it")
        tables = [item for item in level if isinstance(item, dict)]
        fix = "remove the unknown keys"
        require_at_most(source, max(map(len, tables), default=0), MAX_KEYS, "keys in a table", fix)
        longest = max((len(str(key)) for table in tables for key in table), default=0)
        require_at_most(source, longest, MAX_KEY_CHARACTERS, "characters in a key", fix)
        level = [x for item in level for x in (item.values() if isinstance(item, dict) else item)]

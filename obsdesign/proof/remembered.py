"""Which tables have been verified in this process, by a hash of every value in them.

Only `run_checks` adds to it, and `verify` never reads it.
"""

import hashlib
from array import array

from obsdesign.core.records import Record

_hashes: set[bytes] = set()


def remember_verified(table: Record) -> None:
    _hashes.add(value_hash(table))


def was_verified(table: Record) -> bool:
    return value_hash(table) in _hashes


def value_hash(table: Record) -> bytes:
    # Not the hash of the table's text, in which the double 0.1 and the float32 0.1 look alike.
    return hashlib.sha256(repr(_values(table)).encode()).digest()


def _values(item: object) -> object:
    if isinstance(item, Record):
        return {name: _values(getattr(item, name)) for name in type(item).model_fields}
    if isinstance(item, dict):
        return {key: _values(value) for key, value in item.items()}
    if isinstance(item, tuple | list) and set(map(type, item)) == {float}:
        return (array("d", item).tobytes().hex(),)  # far faster than the digits of each
    if isinstance(item, tuple | list):
        return [_values(value) for value in item]
    return item

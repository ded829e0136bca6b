"""Which tables have been verified in this process, by the hash of their whole text.

Only a verdict adds to it, and `verify` never reads it.
"""

from obsdesign.proof.table import BaseTable

_hashes: set[str] = set()


def remember_verified(table: BaseTable) -> None:
    _hashes.add(table.sha256)


def was_verified(table: BaseTable) -> bool:
    return table.sha256 in _hashes

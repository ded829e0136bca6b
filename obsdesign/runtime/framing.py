"""What surrounds a saved state: a header that names its table, and a checksum."""

import struct
import zlib
from typing import Any

from obsdesign.core.errors import InputError

CORRUPT = "it is corrupt"


def with_crc(body: bytes) -> bytes:
    return body + zlib.crc32(body).to_bytes(4, "little")


def refusal(problem: str) -> InputError:
    return InputError(f"saved state: {problem}; start a new observer without it.")


def unpack(saved: bytes, header: bytes, layout: struct.Struct) -> tuple[Any, ...]:
    """The fields after the header, if the state is whole and has this header."""
    if len(saved) < 16 or with_crc(saved[:-4]) != saved:
        raise refusal(CORRUPT)
    if len(saved) != layout.size + 4 or not saved.startswith(header):
        raise refusal("it belongs to another table")
    return layout.unpack(saved[:-4])[1:]

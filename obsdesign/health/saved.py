"""The estimator's state as bytes, which the C and Python exports read and write too.

The Python export holds this text below its imports.
"""

import math
import struct
import zlib

from obsdesign.core.arrays import Array
from obsdesign.health.arrays import (
    ANCHOR,
    COMPENSATED,
    PHASE,
    SEGMENT,
    HealthArrays,
)

MAGIC = b"OBH\x01"
_FLOAT32 = struct.Struct("<f")


def header_of(sha256: str) -> bytes:
    return MAGIC + bytes.fromhex(sha256[:16])


def to_bytes(header: bytes, s: Array) -> bytes:
    """The state as float32, then what that rounding left out of the compensated sums, and a CRC."""
    rounded = [_FLOAT32.unpack(_FLOAT32.pack(value))[0] for value in s]
    reals = rounded + [s[at] - rounded[at] for at in range(COMPENSATED)]
    body = header + struct.pack(f"<{len(reals)}f", *reals)
    return body + zlib.crc32(body).to_bytes(4, "little")


def from_bytes(t: HealthArrays, header: bytes, saved: bytes, s: Array) -> str:
    """Read `saved` into the state; or leave the state as it is, and return why."""
    count = len(s) + COMPENSATED
    if len(saved) < 16 or zlib.crc32(saved[:-4]).to_bytes(4, "little") != saved[-4:]:
        return "it is corrupt"
    if len(saved) != len(header) + 4 * count + 4 or not saved.startswith(header):
        return "it belongs to another table"
    reals = struct.unpack_from(f"<{count}f", saved, len(header))
    box = t.factor_ranges
    if not (
        all(map(math.isfinite, reals))
        and 0 <= reals[SEGMENT] <= len(t.soc) - 2
        and 0 <= reals[PHASE] <= 2
        and all(box[i][0] <= reals[ANCHOR + i] <= box[i][1] for i in range(3))
    ):
        return "it is corrupt"
    for at in range(len(s)):
        s[at] = reals[at] + (reals[len(s) + at] if at < COMPENSATED else 0.0)
    return ""

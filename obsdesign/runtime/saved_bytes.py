"""A state as bytes. The Python export holds this text, so it keeps to the standard library."""

import math
import struct
import zlib
from typing import Any, NamedTuple, Optional


class Slot(NamedTuple):
    """One saved number: a field of the state, or an item of one."""

    field: str
    item: Optional[int]  # noqa: UP045
    part: str  # "real", "upward" (a bound), "remainder" (of a compensated sum), "count" or "bool"
    code: str  # as in the struct module
    most: int  # of a count or a bool


def nearest_float32(value: float) -> float:
    return float(struct.unpack("<f", struct.pack("<f", min(max(value, -1e38), 1e38)))[0])


def with_checksum(body: bytes) -> bytes:
    return body + zlib.crc32(body).to_bytes(4, "little")


def state_to_bytes(state: Any, header: bytes, slots: "list[Slot]") -> bytes:
    body = header
    for slot in slots:
        value = getattr(state, slot.field)
        if slot.item is not None:
            value = value[slot.item]
        if slot.part in ("count", "bool"):
            value = int(value)
        elif slot.part == "remainder":
            value = nearest_float32(value - nearest_float32(value))
        elif slot.part == "upward" and nearest_float32(value) < value:
            value = nearest_float32(nearest_float32(value) * (1 + 1.25 * 2.0**-24))  # the next up
        else:
            value = nearest_float32(value)
        body += struct.pack("<" + slot.code, value)
    return with_checksum(body)


def state_from_bytes(state: Any, header: bytes, slots: "list[Slot]", saved: bytes) -> str:
    """Fill a state from its bytes. Returns why they are refused, or an empty text."""
    layout = struct.Struct("<" + "".join(slot.code for slot in slots))
    if len(saved) < 16 or with_checksum(saved[:-4]) != saved:
        return "it is corrupt"
    if len(saved) != len(header) + layout.size + 4 or not saved.startswith(header):
        return "it belongs to another table"
    values: dict[tuple[str, int | None], Any] = {}
    for slot, value in zip(slots, layout.unpack_from(saved, len(header))):  # noqa: B905
        is_whole = slot.part in ("count", "bool")
        if not math.isfinite(value) or (is_whole and not 0 <= value <= slot.most):
            return "it is corrupt"
        if slot.part == "remainder":
            value += values[slot.field, slot.item]
        elif slot.part == "count":
            value = int(value)
        elif slot.part == "bool":
            value = value != 0
        values[slot.field, slot.item] = value
    for (field, item), value in values.items():
        if item is None:
            setattr(state, field, value)
        else:
            getattr(state, field)[item] = value
    return ""

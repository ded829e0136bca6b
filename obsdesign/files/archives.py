"""Packed files, unpacked to temporary ones that last as long as they are read."""

import bz2
import gzip
import lzma
import os
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeAlias

from obsdesign.core.errors import InputError
from obsdesign.core.limits import (
    MAX_PARTS,
    MAX_STREAMED_MEGABYTES,
    MEGABYTE,
    require_at_most,
    require_modest_packing,
)

_PACKERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
# zipfile raises RuntimeError for a password, and for a method that it lacks.
_DAMAGE = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


class Scratch:
    """A temporary file that stands for part of the user's, and has that one's name in messages."""

    def __init__(self, name: str, suffix: str, pieces: Iterable[bytes]) -> None:
        handle, place = tempfile.mkstemp(prefix="obsdesign-")
        self._name, self._path, self.suffix = name, Path(place), suffix
        weakref.finalize(self, self._path.unlink, missing_ok=True)
        self.open, self.stat = self._path.open, self._path.stat
        with os.fdopen(handle, "wb") as stream:
            stream.writelines(pieces)

    def __str__(self) -> str:
        return self._name

    def __fspath__(self) -> str:
        return str(self._path)


File: TypeAlias = Path | Scratch


def unpacked(path: File, start: bytes) -> Scratch | None:
    """The content of a gzip, bzip2 or xz file; None for any other."""
    start = start[:3] + b"9" + start[4:] if start.startswith(b"BZh") else start  # its level
    opener = next((opener for mark, opener in _PACKERS.items() if start.startswith(mark)), None)
    if opener is None:
        return None
    with path.open("rb") as packed:
        suffix = Path(Path(str(path)).stem).suffix
        return _unpack(path, str(path), suffix, lambda: opener(packed))


def zip_members(path: File) -> list[str] | None:
    """The files in a zip archive, without macOS's additions; None if it is damaged."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except (*_DAMAGE, ValueError):
        return None
    return [
        member.filename
        for member in members
        if not member.is_dir()
        and not member.filename.startswith("__MACOSX/")
        and not member.filename.rpartition("/")[2].startswith(".")
    ]


def unzipped(path: File, members: list[str]) -> list[Scratch]:
    require_at_most(path, len(members), MAX_PARTS, "files", "unpack the one that you need")
    with zipfile.ZipFile(path) as archive:
        _require_modest(path, sum(archive.getinfo(member).file_size for member in members))

        def one(member: str) -> Scratch:
            name = f"{path}, file {member!r}"
            return _unpack(path, name, Path(member).suffix, lambda: archive.open(member))

        return [one(member) for member in members]


def _require_modest(path: File, size_bytes: int) -> None:
    require_at_most(path, size_bytes / MEGABYTE, MAX_STREAMED_MEGABYTES, "MB unpacked", "split it")
    require_modest_packing(path, size_bytes, path.stat().st_size, "unpack it yourself")


def _unpack(path: File, name: str, suffix: str, opener: Callable[[], Any]) -> Scratch:
    def pieces() -> Iterable[bytes]:
        size_bytes = 0
        with opener() as stream:
            while piece := stream.read(MEGABYTE):
                _require_modest(path, size_bytes := size_bytes + len(piece))
                yield piece

    try:
        return Scratch(name, suffix, pieces())
    except _DAMAGE as error:
        raise InputError(
            f"{name}: cannot be unpacked ({str(error)[:80]}); fetch it again, or unpack it."
        ) from None

"""The variables of a MAT file, version 5 to 7.3, as nested dictionaries of arrays."""

import math
import os
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from obsdesign.core.errors import InputError
from obsdesign.core.limits import MAX_NESTING, require_at_most, require_unpacked_size
from obsdesign.files.archives import File

_MAX_ARRAYS = 2_000_000  # a cell array of dates has one for each row
_MAX_HDF5_OBJECTS = 20_000
_MATRIX, _COMPRESSED = 14, 15
_NUMERIC_TYPES = frozenset((1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18))


def load_mat(path: File) -> dict[str, Any]:
    """Read plain data only, after checking that it fits in memory."""
    try:
        require_unpacked_size(path, path.stat().st_size)
        with path.open("rb") as stream:
            start = stream.read(128)
        if start[124:128] in (b"\0\2IM", b"\2\0MI") or start.startswith(b"\x89HDF"):
            return _Hdf5(path).load()
        from scipy.io import loadmat

        _Version5(path, "<" if start[126:128] == b"IM" else ">").check()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            variables = loadmat(os.fspath(path), appendmat=False, simplify_cells=True)
    except InputError:
        raise
    except Exception as error:  # a damaged file raises nearly every kind
        raise InputError(
            f"{path}: not a readable MAT file ({str(error)[:80]}); save it again with -v7."
        ) from None
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _require_shallow(path: File, depth: int) -> None:
    require_at_most(path, depth, MAX_NESTING, "levels of nesting", "save a flat struct")


class _Version5:
    """SciPy allocates whatever a file declares, so the declarations are checked first."""

    def __init__(self, path: File, byte_order: str) -> None:
        self._path, self._order = path, byte_order
        self._tag = struct.Struct(byte_order + "II").unpack_from
        self._bytes = self._arrays = 0

    def check(self) -> None:
        data, at = memoryview(Path(self._path).read_bytes()), 128
        while at < len(data):
            kind, size = self._tag(data, at)
            element = data[at : at + 8 + size]
            at += 8 + size
            if kind == _COMPRESSED:
                element = memoryview(self._unpack(element[8:]))
            for kind, content in self._elements(element):
                if kind == _MATRIX:
                    self._check_array(content, 1)

    def _unpack(self, packed: memoryview) -> bytes:
        _, declared = self._tag(zlib.decompressobj().decompress(packed, 8))
        self._bytes += declared
        require_unpacked_size(self._path, self._bytes)
        return zlib.decompressobj().decompress(packed, 8 + declared)

    def _elements(self, data: memoryview) -> list[tuple[int, memoryview]]:
        elements, at = [], 0
        while at + 8 <= len(data):
            kind, size = self._tag(data, at)
            if kind >> 16:  # up to four bytes share the tag
                elements.append((kind & 0xFFFF, data[at + 4 : at + 4 + (kind >> 16)]))
                size = 0
            elif at + 8 + size > len(data):
                raise ValueError("it ends too early")
            else:
                elements.append((kind, data[at + 8 : at + 8 + size]))
            at += 8 + size + -size % 8
            if len(elements) > _MAX_ARRAYS:
                self._count(len(elements))
        return elements

    def _count(self, arrays: int) -> None:
        self._arrays += arrays
        require_at_most(self._path, self._arrays, _MAX_ARRAYS, "arrays", "save plain vectors")

    def _check_array(self, data: memoryview, depth: int) -> None:
        _require_shallow(self._path, depth)
        self._count(1)
        elements = self._elements(data)
        if len(elements) > 1 and elements[1][0] == 5:  # its dimensions
            shape = struct.unpack(f"{self._order}{len(elements[1][1]) // 4}i", elements[1][1])
            sparse = self._tag(elements[0][1])[0] & 0xFF == 5
            if not sparse and math.prod(max(1, abs(size)) for size in shape[:64]) > max(
                len(data), 2**16
            ):
                raise ValueError("an array declares more values than it holds")
        for kind, content in elements:
            if kind == _MATRIX:
                self._check_array(content, depth + 1)
            elif kind not in _NUMERIC_TYPES:
                raise ValueError("an array has an unknown type")


class _Hdf5:
    def __init__(self, path: File) -> None:
        self._path = path
        self._bytes = self._objects = 0

    def load(self) -> dict[str, Any]:
        import h5py

        with h5py.File(os.fspath(self._path), "r") as file:
            return self._group(file, 1)

    def _group(self, group: Any, depth: int) -> dict[str, Any]:
        import h5py

        _require_shallow(self._path, depth)
        members: dict[str, Any] = {}
        for name in group:
            self._objects += 1
            require_at_most(
                self._path, self._objects, _MAX_HDF5_OBJECTS, "variables", "save plain vectors"
            )
            # Links and external storage would read other files.
            if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
                continue
            item = group[name]
            if isinstance(item, h5py.Group):
                members[name] = self._group(item, depth + 1)
            elif isinstance(item, h5py.Dataset) and self._is_plain(item):
                chunk = math.prod(item.chunks or ())
                self._bytes += 8 * max(math.prod(item.shape), chunk)
                require_unpacked_size(self._path, self._bytes)
                members[name] = np.squeeze(np.asarray(item[()]).T)  # MATLAB stores by columns
        return members

    @staticmethod
    def _is_plain(item: Any) -> bool:
        return (
            item.shape is not None
            and item.dtype.kind in "fiu"
            and not (item.external or item.is_virtual)
            and item.attrs.get("MATLAB_class") not in (b"char", "char")
            and not {"MATLAB_empty", "MATLAB_object_decode"} & set(item.attrs)
        )

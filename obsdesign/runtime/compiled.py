"""Numba's compiler behind decorators that keep type annotations.

Kernels compile and run faster with options and an extension that numba does not document. They are
used only if a small trial shows that they work; without them the results are the same.
"""

import inspect
import warnings
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InstallationWarning

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

_NO_C_ENTRY, _NO_PYTHON_ENTRY = {"no_cfunc_wrapper": True}, {"no_cpython_wrapper": True}
_NO_COUNTING = {"_nrt": False}  # of references to arrays
_PART = _NO_COUNTING | _NO_C_ENTRY | _NO_PYTHON_ENTRY  # so LLVM is free to inline it


def compiled(function: F, *, around: Callable[..., Any] | None = None, allocates: bool = True) -> F:
    """Compile on first use. `around` is the family's function, if `function` is a shared loop."""
    options = _NO_C_ENTRY | ({} if allocates else _NO_COUNTING)
    return _stored(function, around or function, options if _SHORTCUT else {})


def inlined(function: F) -> F:
    """For a part of a compiled function; it may create no array. Python calls it uncompiled."""
    return cast(F, (register_jitable(**_PART) if _SHORTCUT else register_jitable)(function))


def _stored(function: F, owner: Callable[..., Any], options: dict[str, bool]) -> F:
    # Numba files its cache under this name, and notices no change in the functions that are called.
    called = filter(inspect.isfunction, owner.__globals__.values())
    parts: list[Any] = [
        owner,
        _stored,
        *(f for f in called if f.__module__.startswith("obsdesign.")),
    ]
    checksum = _sources_checksum(frozenset(Path(inspect.getfile(f)).parent for f in parts))
    function.__qualname__ = f"{owner.__module__}.{function.__name__}_{checksum:08x}_{len(options)}"
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        if options is not _TRIAL:
            warnings.warn(
                "There is no writable folder for compiled code, so every run compiles it again. "
                "Set the environment variable NUMBA_CACHE_DIR to a folder that you can write to.",
                InstallationWarning,
                stacklevel=1,
            )
        return cast(F, numba.njit(**options)(function))


@cache
def _sources_checksum(folders: frozenset[Path]) -> int:
    checksum = 0
    for path in sorted(path for folder in folders for path in folder.glob("*.py")):
        checksum = zlib.crc32(path.read_bytes(), checksum)
    return checksum


class _Table(NamedTuple):
    factor: float
    values: Array


def _product(table: _Table) -> float:
    return float(table.factor * table.values[1])


def _trial(table: _Table) -> float:
    return _product(pointer_to(table))


def _unchanged(table: T) -> T:
    return table


_TRIAL = _NO_COUNTING | _NO_C_ENTRY
try:
    from obsdesign.runtime.pointers import pointer_to

    register_jitable(**_PART)(_product)
    _SHORTCUT = _stored(_trial, _trial, _TRIAL)(_Table(2.0, np.array([3.0, 5.0]))) == 10
except Exception:  # a changed numba can raise any kind
    _SHORTCUT = False

#: A table for the parts of a kernel. It lasts until the caller returns, which must not allocate.
by_reference = pointer_to if _SHORTCUT else inlined(_unchanged)

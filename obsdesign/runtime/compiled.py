"""Numba's compiler behind decorators that keep type annotations."""

import inspect
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F, *, around: Callable[..., Any] | None = None, **options: bool) -> F:
    """Compile on first use. `around` is the family's function, if `function` is a shared loop."""
    owner = around or function
    # Numba files its cache under this name, and notices no change in the functions that are called.
    called = filter(inspect.isfunction, owner.__globals__.values())
    parts: list[Any] = [
        owner,
        compiled,
        *(f for f in called if f.__module__.startswith("obsdesign.")),
    ]
    checksum = _sources_checksum(frozenset(Path(inspect.getfile(f)).parent for f in parts))
    function.__qualname__ = f"{owner.__module__}.{function.__name__}_{checksum:08x}"
    options["no_cfunc_wrapper"] = True
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable folder for the cache
        return cast(F, numba.njit(**options)(function))


def inlined(function: F) -> F:
    """For a part of a compiled function; it may create no array. Python calls it uncompiled."""
    # It counts no references and needs no entry of its own, so LLVM is free to inline it.
    options = {"_nrt": False, "no_cfunc_wrapper": True, "no_cpython_wrapper": True}
    return cast(F, register_jitable(**options)(function))


@cache
def _sources_checksum(folders: frozenset[Path]) -> int:
    checksum = 0
    for path in sorted(path for folder in folders for path in folder.glob("*.py")):
        checksum = zlib.crc32(path.read_bytes(), checksum)
    return checksum

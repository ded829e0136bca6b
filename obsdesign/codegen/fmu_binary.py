"""An FMU's shared library for this computer."""

import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path

_COMPILERS = ("cc", "gcc", "clang")
# The start of the standard's folder name, the library's suffix, and the linker's options.
_PLATFORMS = {
    "linux": ("linux", "so", ["-s"]),
    "darwin": ("darwin", "dylib", []),
    "win32": ("win", "dll", ["-s", "-static", "-Wl,--no-insert-timestamp,--export-all-symbols"]),
}
_LONGEST_BUILD_S = 300


class _NotBuiltError(Exception):
    """Its text is the reason."""


def binaries(identifier: str, sources: Mapping[str, str]) -> dict[str, bytes]:
    """The library by its path in the FMU; or nothing, with a warning that says what to do."""
    try:
        return _build(identifier, sources)
    except (_NotBuiltError, OSError, subprocess.TimeoutExpired) as reason:
        warnings.warn(
            f"{identifier}.fmu holds sources but no binary: {reason}. Export again with GCC or "
            f"Clang on the PATH, or run: pip install fmpy && fmpy compile {identifier}.fmu",
            stacklevel=1,
        )
        return {}


def _build(identifier: str, sources: Mapping[str, str]) -> dict[str, bytes]:
    if sys.platform not in _PLATFORMS:
        raise _NotBuiltError(f"FMI 2.0 names no folder for {sys.platform}")
    compiler = next(filter(None, map(shutil.which, _COMPILERS)), None)
    if compiler is None:
        raise _NotBuiltError(f"none of {', '.join(_COMPILERS)} was found")
    system, suffix, linking = _PLATFORMS[sys.platform]
    library = f"{identifier}.{suffix}"
    header = files("obsdesign.codegen").joinpath("templates", "fmi_types.h").read_text()
    compiled = [name for name in sources if name.endswith(".c")]
    options = ["-std=c99", "-O2", "-shared", "-fPIC", *linking]
    with tempfile.TemporaryDirectory() as scratch:
        for name, text in {**sources, "fmi2Functions.h": header}.items():
            Path(scratch, name).write_bytes(text.encode())
        # The names are relative, so that the scratch folder's is not in the library.
        done = subprocess.run(
            [Path(compiler).absolute(), *options, *compiled, "-o", library, "-lm"],
            cwd=scratch,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_LONGEST_BUILD_S,
        )
        if done.returncode != 0:
            raise _NotBuiltError(f"{compiler} failed ({' '.join(done.stderr.split())[:300]})")
        bits = 64 if sys.maxsize > 2**32 else 32
        return {f"binaries/{system}{bits}/{library}": Path(scratch, library).read_bytes()}

"""Compiling with a numba whose undocumented parts have changed, and with nowhere to store code."""

import importlib
import os
import runpy
import subprocess
import sys

import numba
import pytest
from cells import ROOT

from obsdesign.core.errors import InstallationWarning
from obsdesign.runtime import compiled

STEPS = """
import sys
from obsdesign.pack import PackObserver
observer = PackObserver(sys.argv[1])
for k in range(200):
    observer.step(current_a=k % 7, voltages_v=[3.8 - 0.001 * (k % 7)] * 11 + [3.75])
state = observer.save().hex()
"""
WITHOUT_NRT = """
import numba
def njit(*arguments, honest=numba.njit, **options):
    if "_nrt" in options:
        raise KeyError("Unrecognized options: _nrt")
    return honest(*arguments, **options)
numba.njit = njit
"""


def test_the_installed_numba_takes_the_shortcut():
    assert compiled._SHORTCUT


def test_a_numba_without_its_private_option_gives_the_same_state(monkeypatch):
    table = str(ROOT / "tests" / "released" / "v1-pack.json")
    command = [sys.executable, "-c", f"{WITHOUT_NRT}{STEPS}print(state)", table]
    monkeypatch.setattr(sys, "argv", ["", table])
    exec(STEPS, usual := {})
    assert subprocess.check_output(command, text=True).strip() == usual["state"]


def test_a_numba_without_its_private_modules_is_noticed(monkeypatch):
    monkeypatch.delitem(sys.modules, "obsdesign.runtime.pointers")
    monkeypatch.delattr("numba.core.typing.templates.AttributeTemplate")
    again = runpy.run_path(compiled.__file__)
    assert (again["_SHORTCUT"], again["by_reference"]("a table")) == (False, "a table")


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache is found by XDG_CACHE_HOME")
def test_a_read_only_installation_compiles_once_or_says_how(tmp_path, monkeypatch):
    def loaded():
        monkeypatch.delitem(sys.modules, "loop", raising=False)
        return importlib.import_module("loop")

    def compilations():
        double = compiled.compiled(loaded().double)
        assert double(2) == 4
        return len(double.stats.cache_misses)

    (tmp_path / "loop.py").write_text("def double(x):\n    return 2 * x\n")
    (tmp_path / "__pycache__").touch()  # a file, which stops even root
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    assert [compilations(), compilations()] == [1, 0]
    monkeypatch.setenv("XDG_CACHE_HOME", os.devnull)
    with pytest.warns(InstallationWarning, match="NUMBA_CACHE_DIR"):
        assert compilations() == 1
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "chosen"))
    assert [compilations(), compilations()] == [1, 0]

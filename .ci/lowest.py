"""Run tests/main_jobs.py at the lowest versions that pyproject.toml allows."""

import os
import re
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
FOLDER = ROOT / "build" / "lowest"
PYTHON = FOLDER / "bin" / "python"


def lowest(requirement: str) -> str:
    if not (found := re.match(r"([^<>=!~;]+)>=([^,;]+)[^;]*(.*)", requirement)):
        sys.exit(f"pyproject.toml: write {requirement!r} with its lower bound first.")
    return "{}=={}{}".format(*found.groups())


def main() -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    pins = list(map(lowest, project["dependencies"] + project["optional-dependencies"]["picos"]))
    print("The lowest versions:", *pins, flush=True)
    venv.create(FOLDER, clear=True, symlinks=True, with_pip=True)
    # A version with no wheel is no true bound. PICOS has none, and needs no compiler.
    options = ["--quiet", "--no-compile", "--only-binary=:all:", "--no-binary=picos"]
    subprocess.run([PYTHON, "-m", "pip", "install", *options, *pins], check=True)
    # Two versions of numba would overwrite each other's cache.
    variables = {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": str(FOLDER / "numba")}
    jobs = subprocess.run([PYTHON, ROOT / "tests" / "main_jobs.py"], env=os.environ | variables)
    sys.exit(jobs.returncode)


if __name__ == "__main__":
    main()

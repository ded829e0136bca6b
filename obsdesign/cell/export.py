"""The files of a single-cell export."""

from importlib import import_module

from obsdesign.cell.check import Verdict

# Each names a module with `render(verdict, prefix)`; only the chosen one's imports are paid for.
_MODULES = {"c": "c99", "python": "python", "matlab": "matlab", "csv": "spreadsheet"}


def render(verdict: Verdict, prefix: str, to: str) -> dict[str, str | bytes]:
    return dict(import_module(f"obsdesign.codegen.{_MODULES[to]}").render(verdict, prefix))

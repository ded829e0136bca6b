"""The observer families, and what a family's package provides.

A design file or spec with a `[pack]` or `[health]` table is of that family, and a gain table names
its own. `obsdesign.dispatch`, the reports, the exports and the commands find a family's code by
these names in `obsdesign.<family>`, importing each module when it is first needed. For `pack`:

    spec.PackSpec       a `Record` with `name` and `pack`: the whole design file
    table.PackTable     a `table.envelope.BaseTable` with `family: Literal["pack"]`
    check.verify        (table) -> a `verifier.base.BaseVerdict`, by way of `run_checks`
    design.design       (spec, *, progress) -> a table that has verified, or `NoCertificateError`
    replay.replay       (table, log, *, initial_soc=None) -> a `Replayed`
    stress.stress       (table, *, runs=None, seed=0, progress=None) -> a `Stressed`
    export.render       (verdict, prefix, to) -> {end of a file's name: text or bytes}
    certificate.TITLE   such as "Pack estimator certificate"
    certificate.MEANINGS    {kind of check: what it shows}
    certificate.banner      (verified verdict) -> a `reports.document.Banner`
    certificate.sections    (verified verdict, `Evidence`) -> the blocks from there to the checks
    certificate.failure     (spec, error) -> the blocks that say why a design failed
    views               registers each `Displayed` class with `reports.registry.view`
    starter.toml        what `obsdesign init --family pack` writes
    templates/          what `exporters.source.fill` fills

Specs and tables arrive parsed. An option that the caller leaves out is not passed, and one that a
function does not name, such as `method`, is refused. `__init__`, `spec`, `table` and `check` import
no solver, scipy, numba, pandas or matplotlib.

The shared code reads and writes files, verifies before an export or a report, and adds to a
certificate the refuted page, the checks, the record, and each run as its notebook view shows it.
To write exports there are `source.fill`, `source.nested`, `c99.literal`, `c99.string`,
`python.literal`, `matlab.mat_file`, `spreadsheet.about` and `spreadsheet.sheet` in `exporters`; for
certificates and views, `reports.certificate.verdict_blocks`, `reports.sections` and
`reports.plots.style`.

The single cell is spread over the other packages; `_SINGLE_CELL` says where.
"""

import inspect
from collections.abc import Container, Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any, Protocol

from obsdesign.core.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

SINGLE_CELL = "single-cell"
FAMILIES = (SINGLE_CELL, "pack", "health")


class Replayed(Protocol):
    """A run over a log."""

    @property
    def notes(self) -> Sequence[str]:
        """Sentences on what was unusual."""

    def lines(self) -> Sequence[str]:
        """The outcome, for a terminal."""

    def to_pandas(self) -> "pd.DataFrame":
        """One row per log row, with a column `soc`: what `obsdesign replay` writes."""


class Stressed(Protocol):
    """A search for the worst case."""

    @property
    def broken(self) -> bool:
        """Whether a run contradicted the claim."""

    def lines(self) -> Sequence[str]:
        """The worst case beside the claim, for a terminal, which adds the outcome."""

    def to_dict(self) -> dict[str, Any]:
        """What `obsdesign stress --json` prints; it has `broken`."""


def part(family: str, module: str) -> Any:
    """One of the family's modules."""
    name = f"cell.{module}" if family == SINGLE_CELL else f"{family}.{module}"
    return import_module(f"obsdesign.{name}")


def spec_class(family: str) -> Any:
    return getattr(part(family, "spec"), f"{family.title() * (family != SINGLE_CELL)}Spec")


def table_class(family: str) -> Any:
    stem = "Gain" if family == SINGLE_CELL else family.title()
    return getattr(part(family, "table"), f"{stem}Table")


def call(family: str, action: str, /, *arguments: object, **options: object) -> Any:
    """Call the family's `design`, `replay` or `stress` with the options that are not None."""
    function = getattr(part(family, action), action)
    given = {name: value for name, value in options.items() if value is not None}
    known = inspect.signature(function).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in known.values()):
        for name in given.keys() - known.keys():
            raise InputError(f"{name}: a {family} {action} has no such option; leave it out.")
    return function(*arguments, **given)


def of_design(keys: Container[str], source: str) -> str:
    """The family of a design file or spec with these top-level keys."""
    named = [family for family in FAMILIES[1:] if family in keys]
    if len(named) > 1:
        raise InputError(
            f"{source}: it has both [{'] and ['.join(named)}]; give each its own file."
        )
    return named[0] if named else SINGLE_CELL


def of_class(kind: type) -> str:
    """The family whose package defines this class or a base of it."""
    packages = {".".join(base.__module__.split(".")[:2]) for base in kind.__mro__}
    return next((name for name in FAMILIES if f"obsdesign.{name}" in packages), SINGLE_CELL)


def require_single_cell(family: str, source: str, feature: str = "this") -> None:
    if family != SINGLE_CELL:
        raise InputError(
            f"{source}: it is of the {family} family, and {feature} is for single cells only. For "
            "every family there are design, verify, replay, stress, export, report and sweep."
        )

"""The single cell behind the interface that every family has."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from obsdesign.core.family import SINGLE_CELL, Family, Progress

if TYPE_CHECKING:
    from obsdesign.cell.check import Verdict
    from obsdesign.cell.replay import Replay
    from obsdesign.cell.spec import Spec
    from obsdesign.cell.stress import StressResult
    from obsdesign.cell.table import GainTable
    from obsdesign.files.logs import Log, LogSource
    from obsdesign.files.options import ReadOptions
    from obsdesign.reports.certificate import Certificate
    from obsdesign.reports.document import Table


class CellFamily(Family["Spec", "GainTable", "Verdict", "Replay", "StressResult"]):
    name = SINGLE_CELL

    def spec_class(self) -> type[Spec]:
        from obsdesign.cell.spec import Spec

        return Spec

    def table_class(self) -> type[GainTable]:
        from obsdesign.cell.table import GainTable

        return GainTable

    def prepare(self, spec: Spec, source: str, method: str | None, solver: str | None) -> Spec:
        from obsdesign.cell.design import prepare

        return prepare(spec, source, method=method, solver=solver)

    def describe_design(self, verdict: Verdict) -> Sequence[str | Table]:
        from obsdesign.cell.report.summary import describe_design

        return describe_design(verdict)

    def design(self, spec: Spec, progress: Progress) -> GainTable:
        from obsdesign.cell.design import design

        return design(spec, progress=progress)

    def verify(self, table: GainTable) -> Verdict:
        from obsdesign.cell.check import verify

        return verify(table)

    def replay(
        self,
        table: GainTable,
        log: LogSource | Log,
        initial_soc: float | None,
        options: ReadOptions | None,
    ) -> Replay:
        from obsdesign.cell.replay import replay

        return replay(table, log, initial_soc=initial_soc, options=options)

    def stress(
        self, table: GainTable, runs: int | None, seed: int, progress: Progress | None
    ) -> StressResult:
        from obsdesign.cell.stress import stress

        return stress(table, runs=runs, seed=seed, progress=progress)

    def export(self, verdict: Verdict, prefix: str, to: str) -> Mapping[str, str | bytes]:
        from obsdesign.cell.export import render

        return render(verdict, prefix, to)

    def certificate(self) -> Certificate[Spec, Verdict, Replay, StressResult]:
        from obsdesign.cell.certificate import CERTIFICATE

        return CERTIFICATE

    def register_views(self) -> None:
        from obsdesign.cell import views  # noqa: F401

"""The single cell behind the interface that every family has."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from obsdesign.core.family import SINGLE_CELL, Family, Progress, Runtime

if TYPE_CHECKING:
    from obsdesign.cell.check import Verdict
    from obsdesign.cell.replay import Replay
    from obsdesign.cell.spec import Spec
    from obsdesign.cell.stress import StressResult
    from obsdesign.cell.table import GainTable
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

    def runtime(self) -> Runtime[GainTable, Verdict, Replay, StressResult]:
        from obsdesign.cell import export, replay, stress

        return Runtime(replay.CellReplayer, stress.stress, export.interface_of)

    def certificate(self) -> Certificate[Spec, Verdict, Replay, StressResult]:
        from obsdesign.cell.certificate import CERTIFICATE

        return CERTIFICATE

    def register_views(self) -> None:
        from obsdesign.cell import views  # noqa: F401

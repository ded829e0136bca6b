"""A user's own model behind the interface that every family has."""

from __future__ import annotations

from typing import TYPE_CHECKING, NoReturn

from obsdesign.core.errors import InputError
from obsdesign.core.family import Family, Progress, ReplayRequest, Runtime

if TYPE_CHECKING:
    from collections.abc import Sequence

    from obsdesign.lipschitz.check import SystemVerdict
    from obsdesign.lipschitz.model import SystemSpec
    from obsdesign.lipschitz.stress import SystemStress
    from obsdesign.lipschitz.table import SystemTable
    from obsdesign.reports.certificate import Certificate
    from obsdesign.reports.document import Table


class SystemFamily(Family["SystemSpec", "SystemTable", "SystemVerdict", None, "SystemStress"]):
    name = "system"
    section = "system"

    def spec_class(self) -> type[SystemSpec]:
        from obsdesign.lipschitz.model import SystemSpec

        return SystemSpec

    def table_class(self) -> type[SystemTable]:
        from obsdesign.lipschitz.table import SystemTable

        return SystemTable

    def prepare(
        self, spec: SystemSpec, source: str, method: str | None, solver: str | None
    ) -> SystemSpec:
        from obsdesign.core.records import parse

        if method not in (None, "lmi", "riccati"):
            raise InputError(
                f"method: a system design has no such option as {method!r}; choose lmi or riccati."
            )
        given = {"method": method, "solver": solver}
        options = dict(spec.design) | {key: v for key, v in given.items() if v is not None}
        return parse(type(spec), dict(spec) | {"design": options}, source)

    def design(self, spec: SystemSpec, progress: Progress) -> SystemTable:
        from obsdesign.lipschitz.search import design

        return design(spec, progress)

    def describe_design(self, verdict: SystemVerdict) -> Sequence[str | Table]:
        from obsdesign.lipschitz.certificate import gains_table, regions_table

        return [regions_table(verdict.table), gains_table(verdict.table)]

    def verify(self, table: SystemTable) -> SystemVerdict:
        from obsdesign.lipschitz.check import verify

        return verify(table)

    def runtime(self) -> Runtime[SystemTable, SystemVerdict, None, SystemStress]:
        from obsdesign.lipschitz import export, stress

        return Runtime(_refuse_replay, stress.stress, export.interface_of)

    def certificate(self) -> Certificate[SystemSpec, SystemVerdict, None, SystemStress]:
        from obsdesign.lipschitz.certificate import CERTIFICATE

        return CERTIFICATE

    def register_views(self) -> None:
        from obsdesign.lipschitz import views  # noqa: F401


def _refuse_replay(table: SystemTable, request: ReplayRequest) -> NoReturn:
    raise InputError(
        "replay: a gain table of the system family holds no model functions, so it cannot run by "
        "itself. In Python, step obsdesign.lipschitz.SystemObserver(table, advance, measure, "
        "initial_state=...) over the rows of your log."
    )

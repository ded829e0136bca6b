"""The health estimator behind the interface that every family has."""

from __future__ import annotations

from typing import TYPE_CHECKING

from obsdesign.core.family import Family, Progress, Runtime

if TYPE_CHECKING:
    from obsdesign.health.check import HealthVerdict
    from obsdesign.health.replay import HealthReplay
    from obsdesign.health.spec import HealthSpec
    from obsdesign.health.stress import HealthStress
    from obsdesign.health.table import HealthTable
    from obsdesign.reports.certificate import Certificate


class HealthFamily(
    Family["HealthSpec", "HealthTable", "HealthVerdict", "HealthReplay", "HealthStress"]
):
    name = "health"
    section = "health"

    def spec_class(self) -> type[HealthSpec]:
        from obsdesign.health.spec import HealthSpec

        return HealthSpec

    def table_class(self) -> type[HealthTable]:
        from obsdesign.health.table import HealthTable

        return HealthTable

    def design(self, spec: HealthSpec, progress: Progress) -> HealthTable:
        from obsdesign.health.design import design

        return design(spec, progress)

    def verify(self, table: HealthTable) -> HealthVerdict:
        from obsdesign.health.check import verify

        return verify(table)

    def runtime(self) -> Runtime[HealthTable, HealthVerdict, HealthReplay, HealthStress]:
        from obsdesign.health import export, replay, stress

        return Runtime(replay.HealthReplayer, stress.stress, export.interface_of)

    def certificate(self) -> Certificate[HealthSpec, HealthVerdict, HealthReplay, HealthStress]:
        from obsdesign.health.certificate import CERTIFICATE

        return CERTIFICATE

    def register_views(self) -> None:
        from obsdesign.health import views  # noqa: F401

"""The series pack behind the interface that every family has."""

from __future__ import annotations

from typing import TYPE_CHECKING

from obsdesign.core.family import Family, Progress, Runtime

if TYPE_CHECKING:
    from obsdesign.pack.check import PackVerdict
    from obsdesign.pack.replay import PackReplay
    from obsdesign.pack.spec import PackSpec
    from obsdesign.pack.stress import PackStress
    from obsdesign.pack.table import PackTable
    from obsdesign.reports.certificate import Certificate


class PackFamily(Family["PackSpec", "PackTable", "PackVerdict", "PackReplay", "PackStress"]):
    name = "pack"
    section = "pack"
    tolerance_keys = ("pack.spread",)

    def spec_class(self) -> type[PackSpec]:
        from obsdesign.pack.spec import PackSpec

        return PackSpec

    def table_class(self) -> type[PackTable]:
        from obsdesign.pack.table import PackTable

        return PackTable

    def design(self, spec: PackSpec, progress: Progress) -> PackTable:
        from obsdesign.pack.design import design

        return design(spec, progress)

    def verify(self, table: PackTable) -> PackVerdict:
        from obsdesign.pack.check import verify

        return verify(table)

    def runtime(self) -> Runtime[PackTable, PackVerdict, PackReplay, PackStress]:
        from obsdesign.pack import export, replay, stress

        return Runtime(replay.PackReplayer, stress.stress, export.interface_of)

    def certificate(self) -> Certificate[PackSpec, PackVerdict, PackReplay, PackStress]:
        from obsdesign.pack.certificate import CERTIFICATE

        return CERTIFICATE

    def register_views(self) -> None:
        from obsdesign.pack import views  # noqa: F401

"""The series pack behind the interface that every family has."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from obsdesign.core.family import AnyFamily, Family, Progress, Runtime

if TYPE_CHECKING:
    from obsdesign.pack.check import PackVerdict
    from obsdesign.pack.interval.check import IntervalPackVerdict
    from obsdesign.pack.interval.stress import IntervalPackStress
    from obsdesign.pack.interval.table import IntervalPackTable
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

    def variants(self) -> dict[object, AnyFamily]:
        return {2: IntervalPackFamily()}

    def design(self, spec: PackSpec, progress: Progress) -> PackTable | Any:
        if spec.has_interval:
            return IntervalPackFamily().design(spec, progress)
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

        IntervalPackFamily().register_views()


class IntervalPackFamily(
    Family[
        "PackSpec", "IntervalPackTable", "IntervalPackVerdict", "PackReplay", "IntervalPackStress"
    ]
):
    """The packs of format version 2, whose claim rests on intervals."""

    name = "pack"

    def spec_class(self) -> type[PackSpec]:
        return PackFamily().spec_class()

    def table_class(self) -> type[IntervalPackTable]:
        from obsdesign.pack.interval.table import IntervalPackTable

        return IntervalPackTable

    def design(self, spec: PackSpec, progress: Progress) -> IntervalPackTable:
        from obsdesign.pack.interval.design import design

        return design(spec, progress)

    def verify(self, table: IntervalPackTable) -> IntervalPackVerdict:
        from obsdesign.pack.interval.check import verify

        return verify(table)

    def runtime(
        self,
    ) -> Runtime[IntervalPackTable, IntervalPackVerdict, PackReplay, IntervalPackStress]:
        from obsdesign.pack.interval import export, replay, stress

        return Runtime(replay.IntervalPackReplayer, stress.stress, export.interface_of)

    def certificate(
        self,
    ) -> Certificate[PackSpec, IntervalPackVerdict, PackReplay, IntervalPackStress]:
        from obsdesign.pack.interval.certificate import CERTIFICATE

        return CERTIFICATE

    def register_views(self) -> None:
        from obsdesign.pack.interval import views  # noqa: F401

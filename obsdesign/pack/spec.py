"""A pack's design file: the cells, and the wishes for their estimator."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, model_validator

from obsdesign.core.errors import InputError
from obsdesign.core.records import Count, Name, NonNegative, Number, Positive, Record
from obsdesign.model.cell import Share
from obsdesign.model.curves import as_curve
from obsdesign.pack.model import MAX_CELLS, Cells, NominalPack, PackModel, TimeConstant

Track = Literal["both", "min", "max"]
_CUT_OFF = 3.0  # standard deviations


class Draw(Record):
    """Invents the cells, for a study: each value is normal about the nominal one."""

    deviation: Annotated[NonNegative, Field(le=0.3)] = Field(description="Standard, as a fraction.")
    seed: Count = 0


class Pack(Record):
    """The `[pack]` table. A column that is left out holds the nominal cell's value."""

    cells: Annotated[Count, Field(ge=1, le=MAX_CELLS)] | None = None
    file: str | None = Field(None, exclude=True, description="A CSV table, read into the columns.")
    spread: Share = 0.0
    draw: Draw | None = None
    capacity_ah: tuple[Positive, ...] | None = None
    r0_ohm: tuple[NonNegative, ...] | None = None
    r1_ohm: tuple[Positive, ...] | None = None
    r2_ohm: tuple[Positive, ...] | None = None
    r3_ohm: tuple[Positive, ...] | None = None
    r4_ohm: tuple[Positive, ...] | None = None
    tau1_s: tuple[TimeConstant, ...] | None = None
    tau2_s: tuple[TimeConstant, ...] | None = None
    tau3_s: tuple[TimeConstant, ...] | None = None
    tau4_s: tuple[TimeConstant, ...] | None = None

    @model_validator(mode="before")
    @classmethod
    def _read_file(cls, data: Any, info: ValidationInfo) -> Any:
        if not isinstance(data, dict) or not isinstance(data.get("file"), str | Path):
            return data
        from obsdesign.pack.cell_file import read_cells  # the verifier loads no reader

        try:
            columns = read_cells((info.context or {}).get("folder", Path()) / data["file"])
        except InputError as error:
            raise ValueError(f"in {error}") from None
        for name in columns.keys() & data.keys():
            raise ValueError(f"`{name}` is given both here and in the file; keep one")
        return data | columns | {"file": None}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.cells is None and not self.columns:
            raise ValueError("give the number of `cells`, or a `file` that lists them")
        if not 1 <= self.count <= MAX_CELLS:
            raise ValueError(f"list from 1 to {MAX_CELLS} cells (got {self.count})")
        for name, column in self.columns.items():
            if len(column) != self.count:
                raise ValueError(f"`{name}` has {len(column)} values for {self.count} cells")
        if self.draw and self.columns:
            raise ValueError("`draw` invents the cells; leave it out when you list them")
        return self

    @property
    def columns(self) -> dict[str, tuple[float, ...]]:
        return {name: value for name, value in self if isinstance(value, tuple)}

    @property
    def count(self) -> int:
        return self.cells or len(next(iter(self.columns.values())))


class PackOptions(Record):
    """The `[design]` table; docs/pack.md explains each key."""

    track: Track = "both"
    soc_error_bound: Annotated[Positive, Field(lt=1)] | None = None
    settling_time_s: Annotated[Positive, Field(le=1e7)] | None = None
    dwell_time_s: Annotated[Positive, Field(le=1e5)] | None = None
    gain_per_v_s: Annotated[Number, Field(ge=1e-6, le=1e3)] | None = None
    time_constant: Literal["tightest", "mean", "minimax"] | None = None
    tau_s: tuple[TimeConstant, ...] | None = None
    eps_v: Annotated[Number, Field(ge=1e-6, le=1)] | None = None
    mu: Annotated[Number, Field(ge=0.01, le=1)] | None = None
    initial_rc_share: Annotated[NonNegative, Field(le=1)] = 1.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.time_constant and self.tau_s is not None:
            raise ValueError("give `time_constant` or `tau_s`, not both")
        return self


class PackSpec(NominalPack):
    """Everything in a design file with a `[pack]` table."""

    name: Name = "pack"
    pack: Pack
    design: PackOptions = PackOptions()

    @model_validator(mode="after")
    def _check_spec(self) -> Self:
        pairs = len(self.cell.rc)
        for name in self.pack.columns.keys() - self._nominal_values().keys():
            raise ValueError(f"pack.{name}: cell.rc has no such pair; add it there too")
        if self.design.tau_s is not None and len(self.design.tau_s) != pairs:
            raise ValueError(f"design.tau_s: give one per RC pair, so {pairs}")
        try:
            _ = self.model
        except InputError as error:
            raise ValueError(f"pack: a cell leaves the allowed values. {error}") from None
        return self

    def _nominal_values(self) -> dict[str, float]:
        values = {"capacity_ah": self.cell.capacity_ah, "r0_ohm": self.r0_swing[0]}
        for number, pair in enumerate(self.cell.rc, start=1):
            values |= {f"r{number}_ohm": pair.r_ohm, f"tau{number}_s": pair.time_constant_s}
        return {name: float(as_curve(value)(0.0)) for name, value in values.items()}

    @property
    def model(self) -> PackModel:
        """The pack with every cell's values written out."""
        pack, nominal = self.pack, self._nominal_values()
        columns = {name: (value,) * pack.count for name, value in nominal.items()} | pack.columns
        for number, pair in enumerate(self.cell.rc, start=1):
            # With a capacitance in [cell], that is the value which a cell keeps.
            ohms = pack.columns.get(f"r{number}_ohm")
            if ohms and isinstance(pair.c_farad, float) and f"tau{number}_s" not in pack.columns:
                columns[f"tau{number}_s"] = tuple(pair.c_farad * r_ohm for r_ohm in ohms)
        if pack.draw:
            # Numpy keeps this generator's stream the same in every release.
            normal = np.random.RandomState(pack.draw.seed).normal(size=(pack.count, len(nominal)))
            factors = 1 + pack.draw.deviation * np.clip(normal.T, -_CUT_OFF, _CUT_OFF)
            columns = {
                name: tuple(float(f"{value * factor:.5g}") for factor in row)
                for (name, value), row in zip(nominal.items(), factors, strict=True)
            }
        numbers = range(1, len(self.cell.rc) + 1)
        cells = Cells(
            capacity_ah=columns["capacity_ah"],
            r0_ohm=columns["r0_ohm"],
            rc_r_ohm=tuple(columns[f"r{number}_ohm"] for number in numbers),
            rc_tau_s=tuple(columns[f"tau{number}_s"] for number in numbers),
            spread=pack.spread,
            drawn=pack.draw is not None,
        )
        return PackModel(
            **{key: getattr(self, key) for key in NominalPack.model_fields}, cells=cells
        )

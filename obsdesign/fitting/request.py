"""What the user states about a fit."""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Literal, Self, TypeVar

from pydantic import Field, StrictBool, model_validator

from obsdesign.cell.proof.ageing import LARGEST_TOLERANCE, can_learn
from obsdesign.core.errors import InputError
from obsdesign.core.records import Name, NonNegative, Number, Positive, Record, parse

FULL = "full"
USUAL_PAIRS, USUAL_COVERAGE = 2, 0.99
T = TypeVar("T")


class Request(Record):
    """The arguments of `fit`. In a per-log dictionary, the key "" stands for all other logs."""

    name: Name
    capacity_ah: Positive | None
    initial_soc: dict[str, Annotated[Number, Field(ge=0, le=1)] | None]
    temperature_c: dict[str, Annotated[Number, Field(ge=-90, le=190)]]
    soc_range: tuple[Number, Number] | None
    rc_pairs: Literal[0, 1, 2, 3, 4]
    sample_time_s: Annotated[Number, Field(ge=1e-4, le=3600)] | None
    current_error_a: NonNegative | None
    coverage: Annotated[Number, Field(ge=0.5, le=1)]
    keep_ocv: StrictBool
    sensors: StrictBool
    current_error_share: Annotated[NonNegative, Field(le=0.5)] | None
    capacity_tolerance: Annotated[NonNegative, Field(lt=1)] | None
    full_charge_every_h: Annotated[Number, Field(ge=0.1, le=1e4)] | None
    learn_capacity: StrictBool
    plain: StrictBool

    @property
    def design_keys(self) -> dict[str, bool]:
        return {"learn_capacity": True} if self.learn_capacity else {}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.soc_range and not 0 <= self.soc_range[0] <= self.soc_range[1] - 0.01 <= 0.99:
            raise ValueError("soc_range: give low then high, as fractions between 0 and 1")
        if self.learn_capacity and not can_learn(self.capacity_tolerance or 0.0):
            raise ValueError(
                "capacity_tolerance: to learn the capacity, give how far it may change in the "
                f"cell's life, up to {LARGEST_TOLERANCE:g}; 0.25 is usual"
            )
        for key in ("current_error_share", "full_charge_every_h"):
            if self.plain and getattr(self, key) is not None:
                raise ValueError(
                    f"{key}: a plain circuit has no such key; leave it out, or else --plain, "
                    "--rc-pairs and --coverage, which ask for one"
                )
        return self


def parse_request(stated: Mapping[str, object]) -> Request:
    """A message names a faulty argument as its flag too."""

    def as_flag(found: re.Match[str]) -> str:
        return f"--{found[1].replace('_', '-')} ({found[1]} in Python)"

    try:
        return parse(Request, stated, "fit")
    except InputError as error:
        names = "|".join(Request.model_fields.keys() - {"sensors"})
        text = re.sub(rf"(?m)^fit: ({names})\b(?:\[\d\])?", as_flag, str(error))
        raise InputError(re.sub(r"(?m)(in Python\))\.", r"\1 for ", text)) from None


def per_log(value: object) -> dict[str, object]:
    """One value for all logs, or a mapping from parts of names; "full" becomes None."""
    values = value if isinstance(value, Mapping) else {} if value is None else {"": value}
    return {key: None if str(item) == FULL else item for key, item in values.items()}


def assign(values: Mapping[str, T], names: Sequence[str], flag: str) -> dict[int, T]:
    """Each log's value, by its place. A key is a whole file name, or else a part of some."""
    chosen: dict[int, str] = {}
    for key in filter(None, values):
        # "0degc" must not name "10degc" too.
        before = r"(?<!\d)" if key[0].isdigit() else ""
        after = r"(?!\d)" if key[-1].isdigit() else ""
        part = re.compile(before + re.escape(key) + after)
        whole = [i for i, name in enumerate(names) if key == name or name.endswith("/" + key)]
        matches = whole or [i for i, name in enumerate(names) if part.search(name.split("/")[-1])]
        if not matches:
            raise InputError(
                f"{flag} {key}=...: no log has that in its name; the logs are {names}."
            )
        for index in matches:
            if chosen.setdefault(index, key) != key:
                raise InputError(
                    f"{names[index]}: {flag} names it twice, as {chosen[index]!r} and {key!r}; "
                    "give longer parts of the names."
                )
    keys = {index: chosen.get(index, "") for index in range(len(names))}
    return {index: values[key] for index, key in keys.items() if key in values}

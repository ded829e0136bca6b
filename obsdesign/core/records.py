"""The base of every validated record, and validation errors in plain words."""

import difflib
import inspect
import typing
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetCoreSchemaHandler,
    PlainSerializer,
    SerializerFunctionWrapHandler,
    ValidationError,
    model_serializer,
)

from obsdesign.core.errors import InputError
from obsdesign.core.limits import require_modest_data
from obsdesign.core.problems import in_plain_words
from obsdesign.core.rounding import to_float32

_MAX_PROBLEMS_SHOWN = 8


def _require_number(value: object) -> object:
    if isinstance(value, bool | str | bytes):
        raise ValueError("must be a number, written without quotes or a unit")
    return value


def _require_normal(value: float) -> float:
    if value < 1e-15:
        raise ValueError("must be at least 1e-15")
    return value


def _shortest_float32(value: float) -> float:
    short = float(str(np.float32(value)))
    return short if to_float32(short) == value else value


_numeric = BeforeValidator(_require_number)
Number = Annotated[float, Field(ge=-1e30, le=1e30), _numeric]
Positive = Annotated[float, Field(gt=0, le=1e12), AfterValidator(_require_normal), _numeric]
NonNegative = Annotated[float, Field(ge=0, le=1e12), _numeric]
Name = Annotated[str, Field(min_length=1, max_length=200)]
Count = Annotated[int, Field(ge=0, le=2**31 - 1), _numeric]
# Rounded on the way in, so that every consumer sees the value that firmware will hold.
Float32 = Annotated[Number, AfterValidator(to_float32), PlainSerializer(_shortest_float32)]
Span = tuple[Float32, Float32]

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass as _ModelMeta
else:
    _ModelMeta = type(BaseModel)


class _ExplainingMeta(_ModelMeta):
    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        try:
            return super().__call__(*args, **kwargs)
        except ValidationError as error:
            raise InputError(_explain(error, cls, cls.__name__)) from None

    def __dir__(cls) -> list[str]:
        """What `help()` and completion list of a class: our own members, and none of pydantic's."""
        ours = [base for base in cls.__mro__ if base not in BaseModel.__mro__]
        names = {name for base in ours for name in vars(base)} - {"model_config"}
        return [name for name in names if not name.startswith("_") or name == "__call__"]


def _stop_at_first_faults(schema: object, seen: set[int]) -> None:
    """A list of a million faulty items must not become a million errors."""
    if isinstance(schema, dict | list | tuple) and id(schema) not in seen:
        seen.add(id(schema))
        if isinstance(schema, dict) and "variadic_item_index" in schema:
            schema["fail_fast"] = True
        for part in schema.values() if isinstance(schema, dict) else schema:
            _stop_at_first_faults(part, seen)


class Record(BaseModel, metaclass=_ExplainingMeta):
    """An immutable record that rejects unknown keys and non-finite numbers."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        # `help()` would print every validator in the annotations; the docstrings give the types.
        super().__pydantic_init_subclass__(**kwargs)
        parameters = inspect.signature(cls).parameters.values()
        cls.__signature__ = inspect.Signature([p.replace(annotation=p.empty) for p in parameters])

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: GetCoreSchemaHandler) -> Any:
        schema = handler(source)
        _stop_at_first_faults(schema, set())
        return schema


class ExtendedRecord(Record):
    """Its fields that default to None came with a later format, and are written only when set."""

    @model_serializer(mode="wrap")
    def _without_unset_fields(self, serialise: SerializerFunctionWrapHandler) -> Any:
        fields = type(self).model_fields
        return {
            name: value
            for name, value in serialise(self).items()
            if value is not None or fields[name].is_required()
        }


R = TypeVar("R", bound=Record)


def parse(
    kind: type[R], data: object, source: str, context: Mapping[str, object] | None = None
) -> R:
    """Validate `data`, or raise an `InputError` that names `source` and each faulty field."""
    require_modest_data(source, data)
    try:
        return kind.model_validate(data, context=context)
    except ValidationError as error:
        raise InputError(_explain(error, kind, source)) from None


def _explain(error: ValidationError, root: object, source: str) -> str:
    lines = []
    problems = error.errors()
    # A misspelt key also shows as a missing one, and a bad item as a short list: causes go first.
    problems.sort(key=lambda problem: problem["type"] != "extra_forbidden")
    for problem in problems[:_MAX_PROBLEMS_SHOWN]:
        # Parts in angle brackets are the tags of unions, not keys. "" stands for all other keys.
        parts = [p for p in problem["loc"] if p not in ("", "[key]") and str(p)[0] != "<"]
        field = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in parts).lstrip(".")
        message = in_plain_words(problem, field)
        if problem["type"] == "extra_forbidden":
            message = "unknown key; " + _suggest(root, [p for p in parts if isinstance(p, str)])
        elif problem["type"] == "too_short" and any(
            other is not problem and other["loc"][: len(problem["loc"])] == problem["loc"]
            for other in problems
        ):
            continue
        prefix = f"{source}: {field}" if field else source
        end = "" if message.endswith("?") else "."
        lines.append(f"{prefix}: {message}{end}")
    if len(problems) > _MAX_PROBLEMS_SHOWN:
        lines.append(f"... and {len(problems) - _MAX_PROBLEMS_SHOWN} more.")
    return "\n".join(lines)


def _records_in(annotation: object) -> Iterator[type[Record]]:
    if isinstance(annotation, _ExplainingMeta):
        yield typing.cast(type[Record], annotation)
    for argument in typing.get_args(annotation):
        yield from _records_in(argument)


def _all_keys(record: type[Record], prefix: str = "") -> Iterator[str]:
    for name, field in record.model_fields.items():
        yield prefix + name
        for inner in _records_in(field.annotation):
            yield from _all_keys(inner, f"{prefix}{name}.")


def _suggest(root: object, keys: list[str]) -> str:
    top = record = next(_records_in(root))
    for key in keys[:-1]:
        if key in record.model_fields:
            record = next(_records_in(record.model_fields[key].annotation), record)
    known = list(record.model_fields)
    wrong = keys[-1].lower()
    elsewhere = [path for path in _all_keys(top) if path.rpartition(".")[2] == wrong]
    close = (
        difflib.get_close_matches(wrong, known, n=1, cutoff=0.75)
        or [name for name in known if name.startswith(wrong)]
        or elsewhere
        or difflib.get_close_matches(wrong, known, n=1)
    )
    return f"did you mean {close[0]!r}?" if close else f"the keys here are {', '.join(known)}"

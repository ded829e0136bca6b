"""Every combination of designs and values, as a validated spec."""

import math
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from obsdesign.api.inputs import AnySpec, any_spec, parse_design
from obsdesign.core.errors import InputError
from obsdesign.core.records import Record, parse
from obsdesign.files.text import read_toml
from obsdesign.sweeps import changes
from obsdesign.sweeps.job import Job
from obsdesign.sweeps.values import MAX_DESIGNS, read_values

_SAME_KEY = {
    "sample_time_s": "operation.sample_time_s",
    "temperature_c": "operation.temperature_range_c",
}


@dataclass(frozen=True)
class Case:
    """One point of the grid: its job, or the reason why its input is invalid."""

    design: str
    values: dict[str, Any]
    job: Job | None
    problem: str = ""


@dataclass(frozen=True)
class _Base:
    """A design before any change. `written` is its file's data, which still names its tables."""

    spec: Record
    written: dict[str, Any] | None


def read_axes(vary: Mapping[str, object] | None) -> dict[str, list[Any]]:
    if not isinstance(vary, Mapping | None):
        raise InputError('vary: give a dictionary such as {"errors.voltage_v": [0.002, 0.005]}.')
    axes = {}
    for key, values in (vary or {}).items():
        changes.check_key(key)
        if key in ("design", "name"):
            raise InputError(f"vary {key}: name one key, such as design.method.")
        axes[key] = read_values(key, values)
    for short, key in _SAME_KEY.items():
        if short in axes and key in axes:
            raise InputError(f"vary {short}: it sets {key}, which is varied too; keep one.")
    return axes


def list_cases(specs: AnySpec | Iterable[AnySpec], axes: dict[str, list[Any]]) -> list[Case]:
    """The last key changes fastest. If no case is valid, the first one's problem is raised."""
    sources: list[Any] = [specs]
    if isinstance(specs, Iterable) and not isinstance(specs, Record | str | os.PathLike | Mapping):
        sources = list(specs)
    size = len(sources) * math.prod(map(len, axes.values()))
    if not 1 <= size <= MAX_DESIGNS:
        raise InputError(f"A sweep takes from 1 to {MAX_DESIGNS} designs, and this has {size}.")
    bases = [_read(source) for source in sources]
    cases = [
        _case(label, source, base, dict(zip(axes, values, strict=True)))
        for label, source, base in zip(_labels(sources, bases), sources, bases, strict=True)
        for values in product(*axes.values())
    ]
    if not any(case.job for case in cases):
        raise InputError(cases[0].problem)
    return cases


def _read(source: AnySpec) -> _Base | InputError:
    try:
        if not isinstance(source, str | os.PathLike):
            return _Base(any_spec(source), None)
        written = read_toml(Path(source))
        return _Base(parse_design(deepcopy(written), Path(source)), written)
    except InputError as error:
        return error


def _labels(sources: list[Any], bases: list[_Base | InputError]) -> list[str]:
    """Each spec's name; where names clash its path, and then a number."""
    names = [dict(base.spec)["name"] if isinstance(base, _Base) else None for base in bases]
    uses = Counter(names)
    labels = [
        str(source)
        if isinstance(source, str | os.PathLike) and (name is None or uses[name] > 1)
        else name or "spec"
        for source, name in zip(sources, names, strict=True)
    ]
    if len(set(labels)) == len(labels):
        return labels
    return [f"{number}: {label}" for number, label in enumerate(labels, start=1)]


def _case(label: str, source: AnySpec, base: _Base | InputError, values: dict[str, Any]) -> Case:
    if isinstance(base, InputError):
        return Case(label, values, None, str(base))
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    where, context = str(path or label), {"folder": path.parent if path else Path()}
    # Other files come first and the short names last, each acting on what is set before it.
    files = [key for key in values if key.endswith(".file")]
    short = [key for key in changes.SHORT_NAMES if key in values]
    plain = [key for key in values if key not in (*files, *short)]
    spec = base.spec
    try:
        for keys in filter(None, (files, plain, short)):
            if base.written is not None and keys is files:
                data = deepcopy(base.written)
            else:
                data = spec.model_dump(mode="json")
            for key in keys:
                changes.apply(data, key, deepcopy(values[key]))
            spec = parse(type(spec), data, where, context)
        return Case(label, values, Job.of(spec))
    except InputError as error:
        named = str(error).startswith(where)
        return Case(label, values, None, str(error) if named else f"{where}: {error}")

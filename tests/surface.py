"""The public surface of the importable obsdesign, as facts that a later release may only add to.

usage: python tests/surface.py > tests/released/RELEASE-public.json
"""

import dataclasses
import enum
import importlib
import inspect
import json
import pkgutil
import re

import typer

import obsdesign
from obsdesign.cli import app

PACKAGES = ("obsdesign", "obsdesign.lipschitz", "obsdesign.pack", "obsdesign.health")
# Results that no return annotation of a public function or method names.
OTHER_RESULTS = (
    *("PackVerdict", "PackReplay", "PackStress", "HealthVerdict", "HealthReplay", "HealthStress"),
    *("Check", "SweepPoint", "TradeOffPoint", "MonotonicRegion", "RegionFigures"),
)


def is_ours(thing):
    return str(getattr(thing, "__module__", "")).startswith("obsdesign")


def literal(value):
    plain = value is None or isinstance(value, int | float | str | tuple)
    return repr(value) if plain else "<an object>"


def parameters(function):
    facts, required = [], []
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        fact = f"{parameter.name}: {parameter.kind.description}"
        if parameter.kind <= parameter.POSITIONAL_OR_KEYWORD:
            fact += f" {place}"
        if parameter.default is not parameter.empty:
            fact += f" = {literal(parameter.default)}"
        elif parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            required.append(parameter.name)
        facts.append(fact)
    return [*facts, f"requires ({', '.join(required)})"]


def methods(kind):
    members = inspect.getmembers(kind, lambda x: inspect.isroutine(x) and callable(x))
    return {name: method for name, method in members if name[0] != "_" and is_ours(method)}


def members(kind):
    if issubclass(kind, enum.Enum):
        return [f"{name} = {member.value}" for name, member in kind.__members__.items()]
    names = set()
    for base in filter(is_ours, kind.__mro__):
        names |= {*vars(base), *inspect.get_annotations(base)}
        if not dataclasses.is_dataclass(base):  # attributes that `__init__` sets
            names |= set(re.findall(r"\bself\.(\w+)", inspect.getsource(base)))
    facts = sorted(name for name in names if not name.startswith(("_", "model_")))
    for name, method in methods(kind).items():
        facts += [f"{name}(): {fact}" for fact in parameters(method)]
    return facts


def classes_by_name():
    found = {}
    for module in pkgutil.walk_packages(obsdesign.__path__, "obsdesign."):
        # The synthesis returns nothing public, and has a `Fit` of its own.
        if not module.name.endswith("__main__") and ".synthesis" not in module.name:
            for name, kind in vars(importlib.import_module(module.name)).items():
                if inspect.isclass(kind) and kind.__module__ == module.name:
                    found.setdefault(name, []).append(kind)
    return found


def commands():
    group = typer.main.get_command(app)
    for name, command in {"": group, **group.commands}.items():
        facts, required, arguments = [], [], 0
        for parameter in command.params:
            spellings = [*parameter.opts, *parameter.secondary_opts]
            if parameter.param_type_name == "argument":
                arguments += 1
                spellings = [f"argument {arguments}"]
            takes = "no value" if getattr(parameter, "is_flag", False) else "a value"
            if parameter.multiple or parameter.nargs != 1:
                takes = "several values"
            facts += [f"{word}: {takes}, by default {parameter.default}" for word in spellings]
            if parameter.required:
                required.append(spellings[-1])
        yield f"$ obsdesign {name}".strip(), [*facts, f"requires ({', '.join(required)})"]


def surface():
    """A list of facts for each package, function, class, result class and command."""
    facts, functions, public = dict(commands()), [], set()
    for package in map(importlib.import_module, PACKAGES):
        facts[package.__name__] = sorted(package.__all__)
        for name in package.__all__:
            thing, path = getattr(package, name), f"{package.__name__}.{name}"
            if inspect.isfunction(thing):
                facts[path] = parameters(thing)
                functions.append(thing)
            elif inspect.isclass(thing):
                facts[path] = members(thing)
                if not issubclass(thing, enum.Enum | Exception):
                    facts[f"{path}()"] = parameters(thing)
                functions += methods(thing).values()
                public.add(name)
    returned = " ".join(str(inspect.get_annotations(f).get("return")) for f in functions)
    results = {*re.findall(r"\w+", returned), *OTHER_RESULTS} - public
    for name, kinds in classes_by_name().items():
        if name in results:
            facts[f"result {name}"] = [fact for kind in kinds for fact in members(kind)]
    return facts


if __name__ == "__main__":
    print(json.dumps(surface(), indent=1, sort_keys=True))

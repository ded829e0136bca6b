"""What `help()` says: every parameter and design key is described, and every example runs."""

import ast
import contextlib
import doctest
import enum
import importlib
import inspect
import pydoc
import re
import typing
from functools import cache

import pytest
from other_tools import need_package
from pydantic import BaseModel
from surface import PACKAGES, is_ours, methods

import obsdesign
from obsdesign.api.families import FAMILIES
from obsdesign.api.inputs import json_schema

SECTIONS = ("Parameters", "Other Parameters", "Returns", "Attributes", "Raises", "Examples")
# By the end of a name, the longest first.
UNITS = {
    "_c_per_s": "in degC/s",
    "_per_v_s": "in 1/(V s)",
    "_v_per_a": "in V/A",
    "_per_s": "in 1/s|per second",
    "_farad": "in F",
    "_ohm": "in ohms",
    "_ah": "in Ah",
    "_a": "in A",
    "_c": "in degC",
    "_h": "in hours",
    "_s": "in s",
    "_v": "in V",
}
EXTRAS = {"jupyter": "ipywidgets", "thevenin": "thevenin"}
CANNOT_FAIL = (obsdesign.find_turning_points,)


def public_names():
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            if callable(thing := getattr(package, name)):
                yield f"{package.__name__}.{name}", thing


def sections_of_design_files(annotation):
    if isinstance(annotation, type(BaseModel)):
        yield annotation
        for field in annotation.model_fields.values():
            yield from sections_of_design_files(field.annotation)
    for argument in typing.get_args(annotation):
        yield from sections_of_design_files(argument)


PUBLIC = dict(public_names())
CLASSES = {name: thing for name, thing in PUBLIC.items() if inspect.isclass(thing)}
METHODS = {m.__qualname__: m for kind in CLASSES.values() for m in methods(kind).values()}
RECORDS = {
    kind.__name__: kind
    for family in FAMILIES.values()
    for kind in sections_of_design_files(family.spec_class())
}
DESCRIBED = (
    PUBLIC | METHODS | {n: kind for n, kind in RECORDS.items() if kind not in CLASSES.values()}
)
EXAMPLES = {name: importlib.import_module(name) for name in PACKAGES} | PUBLIC


def sections(thing):
    """Of its own docstring: an inherited one describes something else."""
    summary, *parts = re.split(r"(?m)^(.+)\n-{3,}\n", inspect.cleandoc(thing.__doc__ or ""))
    assert summary.strip()
    assert parts[::2] == [title for title in SECTIONS if title in parts[::2]]
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entries(thing, title):
    """From each name in a section to its type and its description."""
    found = {}
    for head, text in re.findall(r"(?m)^(\S.*)((?:\n    .*)*)", sections(thing).get(title, "")):
        names, _, kind = head.partition(" : ")
        assert text.strip().endswith("."), f"{head} has no description"
        for name in names.split(", "):
            assert name not in found
            found[name] = kind, " ".join(text.split())
    return found


def defaults(thing):
    """From each parameter, spelt as in a docstring, to its default."""
    if isinstance(thing, type(BaseModel)):
        return {
            name: inspect.Parameter.empty
            if field.is_required()
            else field.get_default(call_default_factory=True)
            for name, field in thing.model_fields.items()
        }
    if isinstance(thing, enum.EnumType) or thing is obsdesign.InputError:
        return {}
    stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    parameters = inspect.signature(thing).parameters.values()
    return {stars.get(p.kind, "") + p.name: p.default for p in parameters if p.name != "self"}


def test_the_search_finds_every_family_and_nested_section():
    assert {"StepErrors", "PackOptions", "Draw", "Health", "JacobianBounds"} <= RECORDS.keys()
    assert {"Observer.step", "BaseObserver.restore", "Spec.from_file"} <= METHODS.keys()


@pytest.mark.parametrize("name", DESCRIBED)
def test_each_parameter_has_its_description_unit_and_default(name):
    described, actual = entries(DESCRIBED[name], "Parameters"), defaults(DESCRIBED[name])
    assert list(described) == list(actual)
    for key, (kind, text) in described.items():
        default, stated = actual[key], kind.partition(", default ")[2]
        assert kind or key.startswith("*"), key
        if stated:
            assert ast.literal_eval(stated) == default, key
        elif kind.endswith(", optional"):
            assert default in (None, (), {}) or isinstance(default, BaseModel), key
        else:
            assert default is inspect.Parameter.empty, key
        for unit in [unit for end, unit in UNITS.items() if key.endswith(end)][:1]:
            said = text.replace("In ", "in ")
            assert any(re.search(re.escape(u) + r"(?![\w/])", said) for u in unit.split("|")), key


@pytest.mark.parametrize("name", [n for n, thing in DESCRIBED.items() if inspect.isroutine(thing)])
def test_a_function_describes_its_result_and_errors(name):
    function = DESCRIBED[name]
    annotations = inspect.get_annotations(function)
    assert bool(entries(function, "Returns")) == (annotations["return"] is not None)
    errors = entries(function, "Raises").keys()
    assert set(re.findall(r"raise (\w+)\(", inspect.getsource(function))) <= errors
    assert errors <= {"InputError", "NoCertificateError"}
    assert errors or name in METHODS or function in CANNOT_FAIL
    keywords = [
        keyword
        for annotation in annotations.values()
        if typing.get_origin(annotation) is typing.Unpack
        for keyword in typing.get_args(annotation)[0].__annotations__
    ]
    assert list(entries(function, "Other Parameters")) == keywords


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_describes_its_members(name):
    kind = CLASSES[name]
    assert list(entries(kind, "Attributes")) == list(getattr(kind, "__members__", ()))
    if issubclass(kind, BaseModel):
        assert "InputError" in entries(kind, "Raises")
    for key, member in inspect.getmembers(kind, lambda member: isinstance(member, property)):
        assert member.__doc__ or not is_ours(member.fget), key


@pytest.mark.parametrize("name", [n for n, kind in CLASSES.items() if issubclass(kind, BaseModel)])
def test_help_shows_our_keys_and_methods_and_not_those_of_pydantic(name):
    kind = CLASSES[name]
    text = pydoc.render_doc(kind, renderer=pydoc.plaintext)
    assert all(key in text for key in kind.model_fields)
    assert all(f"{method}(" in text for method in methods(kind))
    assert not re.search("model_dump|model_validate|model_config|__pydantic|FieldInfo", text)
    assert callable(kind.model_validate)  # unlisted, but still there


def test_the_schema_takes_its_descriptions_from_the_docstrings():
    errors = json_schema()["$defs"]["Errors"]
    assert errors["description"].endswith("The claim is only as true as these are.")
    assert {key: value["description"] for key, value in errors["properties"].items()} == {
        key: text for key, (_, text) in entries(obsdesign.Errors, "Parameters").items()
    }


@cache
def run_example(name):
    """The names that it leaves. It starts with only those that it says it takes from a package."""
    text, names = sections(EXAMPLES[name])["Examples"], {}
    if taken := re.match(r"With (.+) from `help\(([\w.]+)\)`:", text):
        names = {key: run_example(taken[2])[key] for key in re.findall(r"`(\w+)`", taken[1])}
    example, report = doctest.DocTestParser().get_doctest(text, names, name, None, 0), []
    result = doctest.DocTestRunner(verbose=False).run(example, out=report.append, clear_globs=False)
    assert result.attempted and not result.failed, "".join(report)
    return example.globs


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_runs_in_an_empty_folder(name, tmp_path):
    for extra in re.findall(r"It needs `obsdesign\[(\w+)\]`", EXAMPLES[name].__doc__):
        need_package(EXTRAS[extra])
    with contextlib.chdir(tmp_path):
        run_example(name)
    if name in PUBLIC and not name.endswith("Table"):  # `design` makes those
        assert re.search(rf"\.{name.rpartition('.')[2]}\b", sections(PUBLIC[name])["Examples"])

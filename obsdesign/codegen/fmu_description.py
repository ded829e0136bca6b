"""What an FMU tells its importer: the variables, their units, and the claim."""

import html
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from obsdesign.codegen.interface import Interface
from obsdesign.codegen.source import describe
from obsdesign.version import __version__

# No sensor reads this, so an input left unconnected counts as missing. Importers reject NaN here.
_UNCONNECTED = -1e30
_BASE_UNITS = {
    "1": {},
    "s": {"s": "1"},
    "A": {"A": "1"},
    "V": {"kg": "1", "m": "2", "s": "-3", "A": "-1"},
    "Ohm": {"kg": "1", "m": "2", "s": "-3", "A": "-2"},
    "A.h": {"s": "1", "A": "1", "factor": "3600"},
    "degC": {"K": "1", "offset": "273.15"},
}
_UNIT_BY_ENDING = {"v": "V", "ah": "A.h", "ohm": "Ohm"}
_TIMING = (
    "Timing: a step from t to t + h samples the inputs as they are at t, if no later communication "
    "point is nearer to {0} s after the last sample. The outputs, and any bound, belong to the "
    "instant sampled_at_s, not to t + h. Use a step of {0} s, or a whole fraction of it: samples "
    "further apart or closer than the claim covers set the flag TIME_STEP. Before the first step, "
    "the outputs are those of a sample whose inputs are all missing. An input that is NaN or "
    "unconnected is missing. An output that is not known reads -1."
)


@dataclass(frozen=True)
class Variable:
    name: str
    meaning: str
    unit: str = "1"
    start: float | None = None


@dataclass(frozen=True)
class Variables:
    """A real's value reference is its place in `reals`, and an integer's in `integers`."""

    parameters: list[Variable]
    inputs: list[Variable]
    outputs: list[Variable]  # the instant of the sample, and then members of the C estimate
    integers: list[Variable]

    @property
    def reals(self) -> list[Variable]:
        return [*self.parameters, *self.inputs, *self.outputs]


def variables_of(interface: Interface, takes_temperature: bool) -> Variables:
    first = "the first estimate, from 0 to 1; -1 takes it from the first valid sample"
    parameters = [Variable("initial_soc", first, start=-1)]
    if interface.carry_capacity:
        for end in ("low", "high"):
            meaning = f"capacity_{end}_ah as last given for this cell; 0 in both carries nothing"
            parameters.append(Variable(f"initial_capacity_{end}_ah", meaning, "A.h", 0))
    inputs = [Variable("current_a", "positive current discharges", "A", _UNCONNECTED)]
    for name, unit in interface.reading_units.items():
        inputs.append(Variable(name, "as measured", unit, _UNCONNECTED))
    if takes_temperature:
        meaning = "as measured" if interface.needs_temperature else "may be left unconnected"
        inputs.append(Variable("temperature_c", meaning, "degC", _UNCONNECTED))
    outputs = [Variable("sampled_at_s", "the instant to which the other outputs belong", "s")]
    bits = (f"{flag.value} {flag.name}" for flag in interface.estimator.kernel.flags)
    integers = [Variable("flags", f"the sum of: {', '.join(bits)}")]
    for name, field in interface.fields(interface.estimator.kernel.estimate).items():
        meaning = field.meaning
        if meaning == "and at most this":  # in C, it follows the other end's line
            meaning = outputs[-1].meaning.replace("at least", "at most")
        unit = _UNIT_BY_ENDING.get(name.rpartition("_")[2], "1")
        (outputs if field.kind is float else integers).append(Variable(name, meaning, unit))
    return Variables(parameters, inputs, outputs, integers)


def description(
    interface: Interface, identifier: str, guid: str, variables: Variables, compiled: Sequence[str]
) -> bytes:
    """modelDescription.xml, whose elements have a fixed order."""
    root = Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=identifier,
        guid=guid,
        description="\n".join(_paragraphs(interface)),
        generationTool=f"obsdesign {__version__}",
        variableNamingConvention="structured",
    )
    abilities = SubElement(
        root,
        "CoSimulation",
        modelIdentifier=identifier,
        canHandleVariableCommunicationStepSize="true",
        canNotUseMemoryManagementFunctions="true",
        canGetAndSetFMUstate="true",
    )
    sources = SubElement(abilities, "SourceFiles")
    for name in compiled:
        SubElement(sources, "File", name=name)
    units = SubElement(root, "UnitDefinitions")
    for name in dict.fromkeys(_printable(variable.unit) for variable in variables.reals):
        unit = SubElement(units, "Unit", name=name)
        if name in _BASE_UNITS:  # a further sensor's unit may be any text
            SubElement(unit, "BaseUnit", _BASE_UNITS[name])
    categories = SubElement(root, "LogCategories")
    for name in ("logStatusWarning", "logStatusError"):
        SubElement(categories, "Category", name=name)
    SubElement(root, "DefaultExperiment", startTime="0", stepSize=sample_time_text(interface))
    scalars = list(_scalars(interface, variables))
    SubElement(root, "ModelVariables").extend(scalars)
    # No output depends on an input at the same instant, so a feedback loop is not algebraic.
    structure = SubElement(root, "ModelStructure")
    parameters = " ".join(str(index + 1) for index in range(len(variables.parameters)))
    for tag, dependencies in ("Outputs", ""), ("InitialUnknowns", parameters):
        unknowns = SubElement(structure, tag)
        for index, scalar in enumerate(scalars, start=1):
            if scalar.get("causality") == "output":
                SubElement(unknowns, "Unknown", index=str(index), dependencies=dependencies)
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, "unicode")}\n'.encode()


def documentation(interface: Interface, identifier: str, compiled: Sequence[str]) -> bytes:
    building = (
        f"To add a binary for another computer, run there: fmpy compile {identifier}.fmu. Or build "
        f"{' and '.join(compiled)} as a shared library, in C99 without -ffast-math, with the "
        "FMI 2.0 headers on the include path and FMI2_OVERRIDE_FUNCTION_PREFIX defined."
    )
    texts = filter(None, [*_paragraphs(interface), building])
    body = "".join(f"<p>{html.escape(text)}</p>\n" for text in texts)
    head = f'<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">\n<title>{identifier}</title>'
    return f"{head}\n{body}</html>\n".encode()


def _scalars(interface: Interface, variables: Variables) -> Iterator[Element]:
    for reference, variable in enumerate(variables.reals):
        role = "output", "discrete"
        if reference < len(variables.parameters):
            role = "parameter", "fixed"
        elif variable.start is not None:
            role = "input", "continuous"
        start = {} if variable.start is None else {"start": repr(variable.start)}
        real = Element("Real", {"unit": _printable(variable.unit), **start})
        yield _scalar(variable, reference, role, real)
    for reference, variable in enumerate(variables.integers):
        yield _scalar(variable, reference, ("output", "discrete"), Element("Integer"))
    # Modelica has no operators on bits. A flag's value reference is its value.
    for flag, meaning in interface.estimator.kernel.flags.items():
        variable = Variable(f"flag_{flag.name.lower()}", meaning)
        yield _scalar(variable, flag.value, ("output", "discrete"), Element("Boolean"))


def _scalar(variable: Variable, reference: int, role: tuple[str, str], kind: Element) -> Element:
    scalar = Element(
        "ScalarVariable",
        name=variable.name,
        valueReference=str(reference),
        description=variable.meaning,
        causality=role[0],
        variability=role[1],
    )
    scalar.append(kind)
    return scalar


def sample_time_text(interface: Interface) -> str:
    """As the design file has it: 0.1, and not float32's 0.10000000149."""
    return str(np.float32(interface.estimator.table.sample_time_s))


def _paragraphs(interface: Interface) -> list[str]:
    timing = _TIMING.format(sample_time_text(interface))
    return [_printable(text) for text in (f"{interface.title}.", *describe(interface), "", timing)]


def _printable(text: str) -> str:
    """XML cannot hold most control characters, even escaped."""
    return "".join(c if c.isprintable() else json.dumps(c)[1:-1] for c in text)

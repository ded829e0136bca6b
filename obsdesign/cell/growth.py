"""Resistances that may grow, as a model in the middle of their range with a wider tolerance."""

from obsdesign.cell.spec import Spec
from obsdesign.core.formats import round_up
from obsdesign.core.records import parse
from obsdesign.model.scaling import grow_resistances


def _growth(spec: Spec) -> float:
    """For a cell that ages, with no word on its resistances, they rise as its capacity falls."""
    if spec.design.resistance_growth is not None:
        return spec.design.resistance_growth
    if not spec.design.learn_capacity or spec.tolerances.resistance:
        return 0.0
    return round_up(1 / (1 - spec.tolerances.capacity) - 1, 2)


def with_growth(spec: Spec) -> tuple[Spec, tuple[str, ...]]:
    """The spec that covers the growth, and a note that says so."""
    growth = _growth(spec)
    if growth == 0:
        return spec, ()
    data = spec.model_dump(mode="json")
    factor = grow_resistances(data, growth)
    assumed = ", assumed from tolerances.capacity" if spec.design.resistance_growth is None else ""
    note = (
        f"The resistances may grow by {100 * growth:g} % (design.resistance_growth{assumed}). So "
        f"the table's are {factor:g} times the design file's, with a tolerance that reaches both."
    )
    return parse(Spec, data, "design.resistance_growth"), (note,)

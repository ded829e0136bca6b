"""Sliders for the errors and the settling time, with the proved bound redrawn at each change."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from obsdesign.cell.check import verify
from obsdesign.cell.design import design, prepare
from obsdesign.cell.report.sections.bound import bound_picture
from obsdesign.cell.report.sections.claim import banner, warnings
from obsdesign.cell.sources import SpecSource, as_spec, changed
from obsdesign.cell.spec import Spec
from obsdesign.cell.table import GainTable
from obsdesign.core.errors import InputError, NoCertificateError
from obsdesign.model.cell import VOLTAGE
from obsdesign.reports.document import Banner, Paragraph, printable
from obsdesign.reports.html import render_fragment

if TYPE_CHECKING:
    from ipywidgets import Widget

_CURRENT, _SETTLING = "current", "settling time"  # no sensor can have these names
_STEPS = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
_REACH = 10  # each slider runs from the spec's value over this, to that value times this


class Explorer:
    """`spec` and `table` follow the sliders; `table` is None while nothing is proved."""

    def __init__(self, spec: Spec) -> None:
        widgets = _ipywidgets()
        self.spec = self._start = spec
        self._outcome = lru_cache(maxsize=64)(self._design)
        self.table: GainTable | None = None
        self.sliders: dict[str, Widget] = {}
        outputs = zip(spec.output_names, spec.output_errors, spec.output_units, strict=True)
        for name, error, unit in outputs:
            self.sliders[name] = _slider(f"{name} error", error, _around(error), unit)
        current_a = spec.errors.current_a
        choices_a = _around(current_a or 1e-3 * max(map(abs, spec.measured_current_range_a)))
        self.sliders[_CURRENT] = _slider("current error", current_a, [0.0, *choices_a], "A")
        settling_s = spec.design.settling_time_s
        choices_s = [*_around(settling_s or 2000.0, 50), None]
        self.sliders[_SETTLING] = _slider(_SETTLING, settling_s, choices_s, "s")
        self._view = widgets.HTML()
        self.widget = widgets.VBox([*self.sliders.values(), self._view])
        for slider in self.sliders.values():
            slider.observe(self._redraw, names="value")
        self._redraw()

    def _repr_mimebundle_(self, **options: Any) -> Any:
        return self.widget._repr_mimebundle_(**options)

    def _redraw(self, _change: object = None) -> None:
        # The old bound must never stand beside the new values.
        self.table = None
        self._view.value = render_fragment([Paragraph("Designing and verifying…")])
        positions = tuple(slider.value for slider in self.sliders.values())
        self.spec, self.table, self._view.value = self._outcome(positions)

    def _design(self, positions: tuple[float | None, ...]) -> tuple[Spec, GainTable | None, str]:
        spec, values = self._start, dict(zip(self.sliders, positions, strict=True))
        try:
            spec = changed(
                spec,
                errors={"voltage_v": values[VOLTAGE], "current_a": values[_CURRENT]},
                sensors={n: dict(s) | {"error": values[n]} for n, s in spec.sensors.items()},
                design={"settling_time_s": values[_SETTLING]},
            )
            verdict = verify(design(prepare(spec)))
        except (NoCertificateError, InputError) as error:
            return spec, None, render_fragment([Banner("bad", "No certificate", str(error))])
        picture = replace(bound_picture(verdict), caption="")
        return spec, verdict.table, render_fragment([banner(verdict), *warnings(verdict), picture])


def explore(spec: SpecSource) -> Explorer:
    """Sliders for a spec's sensor errors and settling time, to display in Jupyter.

    Each release of a slider designs and verifies a new table. It needs ipywidgets.
    """
    return Explorer(as_spec(spec))


def _ipywidgets() -> Any:
    try:
        import ipywidgets
    except ImportError:
        raise ImportError("The explorer needs ipywidgets: run `pip install ipywidgets`.") from None
    return ipywidgets


def _around(value: float, reach: float = _REACH) -> list[float]:
    """Round numbers within a factor of `value`, and `value` itself."""
    power = math.floor(math.log10(value))
    rounded = (float(f"{step}e{power + shift}") for shift in range(-2, 3) for step in _STEPS)
    return sorted({value, *(r for r in rounded if 0.999 / reach <= r / value <= 1.001 * reach)})


def _slider(name: str, value: float | None, choices: list[Any], unit: str) -> "Widget":
    return _ipywidgets().SelectionSlider(
        options=[("free" if c is None else f"{c:.10g} {printable(unit)}", c) for c in choices],
        index=choices.index(value),
        description=name,
        continuous_update=False,
        style={"description_width": "9em"},
        layout={"width": "38em", "max_width": "100%"},
    )

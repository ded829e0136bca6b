"""Sliders for the errors, the settling time and full charges, with the proved bound redrawn."""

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
from obsdesign.model.scaling import scaled_block
from obsdesign.reports.document import Banner, Paragraph, printable
from obsdesign.reports.html import render_fragment

if TYPE_CHECKING:
    from ipywidgets import Widget

# No sensor can have these names.
_CURRENT, _SHARE, _SETTLING = "current", "current share", "settling time"
_HOURS, _CYCLES, _FULL_SOC = "full charge", "full charge cycles", "full SOC"
_SHARES = (0.0, 0.001, 0.002, 0.003, 0.005, 0.0075, 0.01, 0.015, 0.02, 0.03, 0.05)
_CHARGE_HOURS = (2.0, 4.0, 6.0, 8.0, 12.0, 18.0, 24.0, 36.0, 48.0, 72.0, 168.0, 336.0, 720.0)
_CHARGE_CYCLES = (0.5, 1.0, 1.5, 2.0, 3.0, 5.0, 7.0, 10.0, 20.0, 50.0)
_UNDER_THE_TOP = (0.1, 0.05, 0.03, 0.02, 0.01, 0.005)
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
            if spec.errors.block:  # the claim then rests on the errors of blocks
                error, unit = 1.0, "times"
            self.sliders[name] = _slider(f"{name} error", error, _around(error), unit)
        current_a = spec.errors.current_a
        choices_a = _around(current_a or 1e-3 * max(map(abs, spec.measured_current_range_a)))
        self.sliders[_CURRENT] = _slider("current error", current_a, [0.0, *choices_a], "A")
        share = spec.errors.current_share or 0.0
        self.sliders[_SHARE] = _slider("its gain error", share, sorted({share, *_SHARES}), "of I")
        settling_s = spec.design.settling_time_s
        choices_s = [*_around(settling_s or 2000.0, 50), None]
        self.sliders[_SETTLING] = _slider(_SETTLING, settling_s, choices_s, "s")
        if spec.design.has_interval:
            self.sliders |= _full_charge_sliders(spec)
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
            spec = _moved(spec, values)
            verdict = verify(design(prepare(spec)))
        except (NoCertificateError, InputError) as error:
            return spec, None, render_fragment([Banner("bad", "No certificate", str(error))])
        picture = replace(bound_picture(verdict), caption="")
        return spec, verdict.table, render_fragment([banner(verdict), *warnings(verdict), picture])


def _full_charge_sliders(spec: Spec) -> dict[str, "Widget"]:
    options, top = spec.design, spec.cell.soc_range[1]
    hours, cycles = options.full_charge_every_h, options.full_charge_every_cycles
    every = [*sorted({hours or _CHARGE_HOURS[0], *_CHARGE_HOURS}), None]
    soc, near_top = options.full_soc, {round(top - gap, 6) for gap in _UNDER_THE_TOP}
    socs = [None, *sorted(near_top | {soc} if soc else near_top)]
    return {
        _HOURS: _slider("full charge every", hours, every, "h", unset="never"),
        _CYCLES: _slider("and every", cycles, sorted({cycles, *_CHARGE_CYCLES}), "cycles"),
        _FULL_SOC: _slider("full means SOC", soc, socs, "", unset="found"),
    }


def _moved(spec: Spec, values: dict[str, Any]) -> Spec:
    """The spec with the sliders' values."""
    errors = {"current_a": values[_CURRENT]}
    if values[_SHARE] or spec.errors.current_share:
        errors["current_share"] = values[_SHARE]
    sensors = {name: dict(sensor) for name, sensor in spec.sensors.items()}
    if block := spec.errors.block:
        errors["block"] = scaled_block(block, values[VOLTAGE])
        errors["voltage_v"] = spec.errors.voltage_v * values[VOLTAGE]
        for name, sensor in sensors.items():
            sensor |= {key: sensor[key] * values[name] for key in ("error", "block_error")}
    else:
        errors["voltage_v"] = values[VOLTAGE]
        for name, sensor in sensors.items():
            sensor["error"] = values[name]
    options = {"settling_time_s": values[_SETTLING], "full_charge_every_h": values.get(_HOURS)}
    if values.get(_HOURS):
        options |= {"full_charge_every_cycles": values[_CYCLES], "full_soc": values[_FULL_SOC]}
    return changed(spec, errors=errors, sensors=dict(sensors), design=options)


def explore(spec: SpecSource) -> Explorer:
    """Sliders for a spec's sensor errors, settling time and full charges, to display in Jupyter.

    Each release of a slider designs and verifies a new gain table. It needs `obsdesign[jupyter]`.

    Parameters
    ----------
    spec : Spec or path
        A single cell's spec, or its design file.

    Returns
    -------
    Explorer
        It displays as the `sliders` and the bound. Its `spec` and `table` follow the sliders;
        `table` is None while nothing is proved.

    Raises
    ------
    InputError
        If the spec is unusable, or ipywidgets is not installed.

    Examples
    --------
    With `spec` from `help(obsdesign)`:

    >>> import obsdesign
    >>> explorer = obsdesign.explore(spec)
    >>> explorer.sliders["voltage"].value
    0.015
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


def _slider(
    name: str, value: float | None, choices: list[Any], unit: str, unset: str = "free"
) -> "Widget":
    return _ipywidgets().SelectionSlider(
        options=[(unset if c is None else f"{c:.10g} {printable(unit)}", c) for c in choices],
        index=choices.index(value),
        description=name,
        continuous_update=False,
        style={"description_width": "9em"},
        layout={"width": "38em", "max_width": "100%"},
    )

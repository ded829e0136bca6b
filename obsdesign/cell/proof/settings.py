"""The runtime's constants agree with the model, and none of its guards trips on valid data."""

import math

from obsdesign.cell.table import GainTable
from obsdesign.core.rounding import to_float32
from obsdesign.model.budget import LARGEST_START, Budget
from obsdesign.model.cell import Model
from obsdesign.proof.ledger import Ledger

UNCAPPED = 2.0**64
_MAX_LIMIT = 1e4
_CAPACITY_ROUNDING = 1e-3  # float32, and temperature knots too close to keep apart


def check_settings(table: GainTable, ledger: Ledger) -> None:
    """The conditions on which the other checks rely."""
    model, observer, lookup = table.model, table.observer, table.observer.lookup
    # The budget charges a varying pair for whatever time constant the runtime holds.
    fixed = [j for j, pair in enumerate(model.cell.rc) if not pair.varies]
    copies = {
        "sample_time_s": ([observer.sample_time_s], [model.operation.sample_time_s]),
        "rc_tau_s": (
            [lookup.rc_tau_s[j] for j in fixed],
            [model.cell.rc[j].time_constant_s for j in fixed],
        ),
        "coulombic_efficiency": ([lookup.coulombic_efficiency], [model.cell.coulombic_efficiency]),
        "output_errors": (list(observer.output_errors), model.output_errors),
    }
    terms = zip(lookup.polarisation or (), model.cell.polarisation or (), strict=True)
    for index, (held, term) in enumerate(terms):
        copies[f"polarisation[{index}]"] = (
            [held.tau_s, held.saturation_a or math.inf, held.saturation_a is None],
            [term.tau_s, term.saturation_a or math.inf, term.saturation_a is None],
        )
    if lookup.hysteresis and model.cell.hysteresis:
        copies["hysteresis"] = ([lookup.hysteresis.charge_ah], [model.cell.hysteresis.charge_ah])
    for name, (stored, stated) in copies.items():
        same = stored == [to_float32(value) for value in stated]
        ledger.require("settings", name, same, "it must be the model's value, as a float32")
    if len(fixed) < len(model.cell.rc):
        detail = "it needs a bound, as an RC pair that varies always leaves an error"
        ledger.require("settings", "claim", table.claim.soc_error_bound is not None, detail)
    if model.cell.polarisation or model.cell.hysteresis:
        detail = "it needs a bound, as polarisation and hysteresis are proved only with errors"
        ledger.require("settings", "claim", table.claim.soc_error_bound is not None, detail)
    scheduled = (len(lookup.temperature_c) > 1) == model.uses_temperature
    ledger.require("settings", "temperature_c", scheduled, "it must be a grid if the model has one")
    low_a, high_a = observer.current_window_a
    ledger.require("settings", "current_window_a", low_a <= 0 <= high_a, "it must include zero")
    least_cap = UNCAPPED if observer.corrects_rc else model.largest_soc_error
    ledger.at_most(
        "settings", "envelope_cap", ("the largest error", least_cap), ("it", observer.envelope_cap)
    )
    start = ("initial_envelope", observer.initial_envelope)
    ledger.at_most("settings", "envelope_cap", start, ("it", observer.envelope_cap))
    pauses = not _encloses(observer.current_window_a, model.measured_current_range_a)
    pauses |= any(stage.counting_regions for stage in observer.stages)
    detail = "a table that pauses its corrections must state how long for"
    ledger.require("settings", "duty", observer.duty is not None or not pauses, detail)
    for index, stage in enumerate(observer.stages, start=1):
        recursion = stage.envelope
        in_range = (
            0 < recursion.rate < 1 and 0 < recursion.limit <= _MAX_LIMIT and recursion.target >= 0
        )
        detail = f"it needs 0 < rate < 1, 0 < limit <= {_MAX_LIMIT:g} and target >= 0"
        ledger.require("settings", f"stage {index}", in_range, detail)
        scalable = stage.least_trust == 1 or (
            0 < stage.least_trust < 1 and not observer.corrects_rc
        )
        detail = "it needs half_trust_v > 0 and 0 < least_trust <= 1 (exactly 1 with RC gains)"
        ledger.require("settings", f"stage {index}", scalable and observer.half_trust_v > 0, detail)
        covered = observer.duty is None or recursion.pause_growth is not None
        ledger.require("settings", f"stage {index}", covered, "with a duty it needs a pause_growth")
    if observer.dwell_timer or any(region.dwell_samples > 1 for region in observer.regions):
        counting = any(stage.counting_regions for stage in observer.stages)
        ledger.require("settings", "dwell", not counting, "dwell times rule out counting regions")


def check_duty(table: GainTable, ledger: Ledger) -> None:
    """Some cell can meet what the claim assumes about corrections."""
    observer = table.observer
    usable = window_is_usable(table.model, observer.current_window_a)
    detail = "it must be more than a point, and hold every reading of some allowed current"
    ledger.require("duty", "current_window_a", usable, detail)
    # Walk up the SOC range for as long as the counting bands cover it.
    covered_to, top = table.model.cell.soc_range
    for low, high in sorted(counting_bands(table)):
        if low <= covered_to:
            covered_to = max(covered_to, high)
    detail = "every stage must correct in some part of cell.soc_range that no counting band covers"
    ledger.require("duty", "counting_regions", covered_to < top, detail)


def window_is_usable(model: Model, window_a: tuple[float, float]) -> bool:
    """Whether some allowed current is sure to be read within the window, whatever its error."""
    operation, errors = model.operation, model.errors
    error_a = errors.largest_true_a(0.0)
    least_a = max(window_a[0] + error_a, -operation.max_charge_a)
    greatest_a = min(window_a[1] - error_a, operation.max_discharge_a)
    return window_a[0] < window_a[1] and least_a <= greatest_a


def counting_bands(table: GainTable) -> list[tuple[float, float]]:
    """The spans of estimated SOC in which some stage may only count charge."""
    observer = table.observer
    counting = {region for stage in observer.stages for region in stage.counting_regions}
    return [observer.regions[region].leave for region in sorted(counting)]


def check_lookup(budget: Budget, ledger: Ledger) -> None:
    """A claim without errors is about the lookup tables, so they must stand for the model."""
    model = budget.model
    outputs = zip(model.output_names, budget.table_errors, model.output_errors, strict=True)
    for name, distance, error in outputs:
        apart = ("its distance from the model", distance)
        ledger.at_most("lookup", name, apart, ("the stated error", error))
    apart = ("its relative distance from the model", budget.capacity_table_error)
    ledger.at_most("lookup", "capacity_ah", apart, ("what rounding explains", _CAPACITY_ROUNDING))


def check_guards(table: GainTable, budget: Budget, ledger: Ledger) -> None:
    model, observer, claim = table.model, table.observer, table.claim
    guards = {
        "step_range_s": (observer.step_range_s, (budget.shortest_step_s, budget.longest_step_s)),
        "current_range_a": (observer.current_range_a, model.measured_current_range_a),
        "temperature_range_c": (observer.temperature_range_c, model.allowed_temperature_readings_c),
    }
    for name, (stored, needed) in guards.items():
        # A wider range would let the runtime report a bound where none is proved.
        tight = all(
            math.isclose(a, b, rel_tol=1e-6, abs_tol=1e-30)
            for a, b in zip(stored, needed, strict=True)
        )
        detail = f"it must be [{needed[0]:.7g}, {needed[1]:.7g}], rounded outward"
        ledger.require("guards", name, tight and _encloses(stored, needed), detail)
    for j in budget.rc_variation if observer.corrects_rc else ():
        first = ("the first RC voltage", table.claim.initial_rc_error_v[j])
        covered = ("what the budget covers", LARGEST_START * float(budget.rc_peak_v[j]))
        ledger.at_most("guards", f"RC pair {j + 1}", first, covered)
    ranges = budget.output_ranges(claim.initial_rc_error_v, claim.initial_polarisation_a or ())
    for name, stored, (low, high) in zip(
        model.output_names, observer.plausible_ranges, ranges, strict=True
    ):
        detail = f"it must include every allowed reading, [{low:.6g}, {high:.6g}]"
        ledger.require("guards", f"plausible {name}", _encloses(stored, (low, high)), detail)


def _encloses(outer: tuple[float, float], inner: tuple[float, float]) -> bool:
    return outer[0] <= inner[0] and inner[1] <= outer[1]

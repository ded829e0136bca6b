"""Choose a method, and return its best plan that the verifier accepts."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from obsdesign.cell.advice.cautions import IDLE_FULL_CHARGE
from obsdesign.cell.check import Verdict, verify
from obsdesign.cell.growth import with_growth
from obsdesign.cell.spec import Options, Spec
from obsdesign.cell.synthesis.accuracy import design_for_accuracy
from obsdesign.cell.synthesis.build_table import build_table
from obsdesign.cell.synthesis.given import certify_given_gains
from obsdesign.cell.synthesis.ladder import design_ladders
from obsdesign.cell.synthesis.options import note_unused, refuse_conflicts
from obsdesign.cell.synthesis.plan import Plan
from obsdesign.cell.synthesis.problem import Problem
from obsdesign.cell.synthesis.rc_gains import design_with_rc_gains
from obsdesign.cell.synthesis.riccati import design_riccati
from obsdesign.cell.synthesis.sector import design_sector
from obsdesign.cell.synthesis.thresholds import with_quiet_thresholds
from obsdesign.cell.table import GainTable
from obsdesign.core.errors import InputError, NoCertificateError
from obsdesign.core.records import parse
from obsdesign.regions.jacobian import slope_ranges

_NEAR_FINAL = 1.05
_ROUTES: dict[str, Callable[[Problem], Iterator[Plan]]] = {
    "given": certify_given_gains,
    "interval": design_for_accuracy,
    "lmi": design_ladders,
    "lmi-rc": design_with_rc_gains,
    "sector": design_sector,
    "riccati": design_riccati,
}


def prepare(
    spec: Spec, source: str = "Spec", *, method: str | None = None, solver: str | None = None
) -> Spec:
    """The spec with this method and solver, unless its options conflict."""
    spec = with_options(spec, source, method=method, solver=solver)
    refuse_conflicts(spec, source, method)
    return spec


def with_options(spec: Spec, source: str, **overrides: str | None) -> Spec:
    """The checked spec, with the overrides that are not None among its options."""
    given = {key: value for key, value in overrides.items() if value is not None}
    spec = spec.model_copy(update={"design": parse(Options, dict(spec.design) | given, source)})
    spec = parse(Spec, dict(spec), source)  # a copy made in Python has skipped its checks
    _check_given_slopes(spec, source)
    return spec


def _check_given_slopes(spec: Spec, source: str) -> None:
    """Refuse Jacobian bounds that a curve violates within their region."""
    for index, region in enumerate(spec.design.regions):
        if not region.slopes:
            continue
        for name, actual in slope_ranges(spec, region.soc).items():
            low, high = region.slopes.get(name, (actual.low, actual.high))
            slack = 1e-6 * max(abs(actual.low), abs(actual.high))
            if actual.low >= low - slack and actual.high <= high + slack:
                continue
            too_low = actual.low < low - slack
            slope, soc = (actual.low, actual.low_soc) if too_low else (actual.high, actual.high_soc)
            raise InputError(
                f"{source}: design.regions[{index}].slopes.{name}: the curve's slope is "
                f"{slope:.6g} at SOC {soc:.4f}, outside [{low:g}, {high:g}]; widen the bounds to "
                f"include [{actual.low:.6g}, {actual.high:.6g}], or move the region's edges."
            )


def design(spec: Spec, *, progress: Callable[[str], None] = lambda _: None) -> GainTable:
    """The verified table of a spec that has been through `prepare`."""
    progress("Tabulating the curves and finding the floor")
    spec, notes = with_growth(spec)
    return _best_table(Problem(spec, progress), notes)


def _best_table(problem: Problem, notes: tuple[str, ...]) -> GainTable:
    accepted: list[Verdict] = []
    refusals: list[NoCertificateError] = []
    try:
        for plan in with_quiet_thresholds(problem, _ROUTES[problem.options.route]):
            problem.progress("Verifying")
            noted = replace(plan, notes=notes + plan.notes + note_unused(problem, plan))
            verdict = verify(_note_idle_charge(problem, build_table(problem, noted)))
            reason = _objection(problem, verdict)
            if reason is not None:
                refusals.append(NoCertificateError(reason))
                continue
            accepted.append(verdict)
            # Later plans only trade noise for speed, so stop once the bound has settled in time.
            final = verdict.timeline.final_bound if verdict.timeline else 0.0
            if verdict.soc_error_bound is None or verdict.soc_error_bound <= _NEAR_FINAL * final:
                break
    except NoCertificateError as error:
        refusals.append(error)
    if not accepted:
        raise refusals[0]
    return min(accepted, key=lambda verdict: verdict.soc_error_bound or float("inf")).table


def _note_idle_charge(problem: Problem, table: GainTable) -> GainTable:
    """A premise that buys nothing is left out of the table, so only a note can tell of it."""
    if problem.options.full_charge_every_h is None or table.claim.without_full_charge:
        return table
    origin = table.origin.model_copy(update={"notes": (*table.origin.notes, IDLE_FULL_CHARGE)})
    return table.model_copy(update={"origin": origin})


def _objection(problem: Problem, verdict: Verdict) -> str | None:
    options = problem.options
    if not verdict.verified:
        return (
            f"The best candidate failed the exact check ({verdict.failures[0]}). "
            "Try another solver, or relax the wishes under [design]."
        )
    if (verdict.decay_rate_per_s or 0.0) < (options.decay_rate_per_s or 0.0):
        return (
            f"The fastest decay proved is {verdict.decay_rate_per_s:.3g}/s. "
            "Lower design.decay_rate_per_s, or sample faster."
        )
    if verdict.soc_error_bound is None and options.settling_time_s is not None:
        return (
            "Only convergence without errors can be proved, so no settling time can be met. "
            "Use the lmi method, or ask for design.decay_rate_per_s instead."
        )
    if (verdict.soc_error_bound or 0.0) >= problem.spec.largest_soc_error:
        if options.initial_rc_share == 0:
            return (
                f"Nothing can be proved within {verdict.settling_time_s:g} s. Allow a longer "
                "design.settling_time_s."
            )
        return (
            f"Nothing can be proved within {verdict.settling_time_s:g} s: unknown RC voltages and "
            "pauses hide the SOC for longer. Allow a longer design.settling_time_s, or set "
            "design.initial_rc_share = 0 if the cell always starts at rest."
        )
    return None

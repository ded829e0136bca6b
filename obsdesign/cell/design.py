"""Choose a method, and return its best plan that the verifier accepts."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from obsdesign.cell.check import Verdict, verify
from obsdesign.cell.sources import SpecSource, as_spec
from obsdesign.cell.spec import Options, Spec
from obsdesign.cell.synthesis.build_table import pack
from obsdesign.cell.synthesis.given import certify_given_gains
from obsdesign.cell.synthesis.ladder import design_ladders
from obsdesign.cell.synthesis.options import note_unused, refuse_conflicts
from obsdesign.cell.synthesis.plan import Plan
from obsdesign.cell.synthesis.problem import Problem
from obsdesign.cell.synthesis.rc_gains import design_with_rc_gains
from obsdesign.cell.synthesis.riccati import design_riccati
from obsdesign.cell.synthesis.sector import design_sector
from obsdesign.cell.table import GainTable
from obsdesign.core.errors import NoCertificateError
from obsdesign.core.records import parse
from obsdesign.regions.jacobian import check_given_slopes

_NEAR_FINAL = 1.05
_ROUTES: dict[str, Callable[[Problem], Iterator[Plan]]] = {
    "given": certify_given_gains,
    "lmi": design_ladders,
    "lmi-rc": design_with_rc_gains,
    "sector": design_sector,
    "riccati": design_riccati,
}


def design(
    spec: SpecSource,
    *,
    method: str | None = None,
    solver: str | None = None,
    progress: Callable[[str], None] | None = None,
) -> GainTable:
    """Design an observer for a `Spec` or a design file, and return its verified table.

    `method` and `solver` override the spec's. `progress` is called with a line of text per step.
    Raises `InputError` for bad input and `NoCertificateError` if nothing can be proved.
    """
    spec, source = read_spec(spec, method=method, solver=solver)
    return design_spec(spec, source, progress or (lambda _: None), asked_method=method)


def read_spec(spec: SpecSource, **overrides: str | None) -> tuple[Spec, str]:
    """The checked spec with `overrides` among its options, and its name for messages."""
    source, spec = "Spec" if isinstance(spec, Spec) else str(spec), as_spec(spec)
    given = {key: value for key, value in overrides.items() if value is not None}
    spec = spec.model_copy(update={"design": parse(Options, dict(spec.design) | given, source)})
    spec = parse(Spec, dict(spec), source)  # a copy made in Python has skipped its checks
    check_given_slopes(spec, source)
    return spec, source


def design_spec(
    spec: Spec, source: str, progress: Callable[[str], None], asked_method: str | None = None
) -> GainTable:
    refuse_conflicts(spec, source, asked_method)
    progress("Tabulating the curves and finding the floor")
    return _best_table(Problem(spec, progress))


def _best_table(problem: Problem) -> GainTable:
    accepted: list[Verdict] = []
    refusals: list[NoCertificateError] = []
    try:
        for plan in _ROUTES[problem.options.route](problem):
            problem.progress("Verifying")
            noted = replace(plan, notes=plan.notes + note_unused(problem, plan))
            verdict = verify(pack(problem, noted))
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
        return (
            f"Nothing can be proved within {verdict.settling_time_s:g} s: unknown RC voltages and "
            "pauses hide the SOC for longer. Allow a longer design.settling_time_s, or set "
            "design.initial_rc_share = 0 if the cell always starts at rest."
        )
    return None

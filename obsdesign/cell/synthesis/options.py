"""Which `[design]` keys a method honours: the rest are refused, or noted in the table."""

from obsdesign.cell.proof.ageing import LARGEST_TOLERANCE, LEAST_TOLERANCE, can_learn
from obsdesign.cell.spec import Options, Spec
from obsdesign.cell.synthesis.plan import Plan
from obsdesign.cell.synthesis.problem import Problem
from obsdesign.core.errors import InputError


def refuse_conflicts(spec: Spec, source: str, asked_method: str | None) -> None:
    """Refuse a key that asks for an observer which the method cannot give."""
    options = spec.design

    def refuse(key: str, reason: str) -> None:
        raise InputError(f"{source}: design.{key}: {reason}.")

    if options.has_gains and (asked_method or options.method != "lmi"):
        refuse(
            "method",
            f"design.regions holds gains, so the {options.method} method has nothing to design; "
            "leave out the method to certify them, or each region's `gain` to design new ones",
        )
    if options.poles_per_s is not None and options.method != "riccati":
        refuse("poles_per_s", 'only method = "riccati" places poles; choose it, or leave this out')
    if options.full_charge_every_h is not None and not options.has_interval:
        refuse(
            "full_charge_every_h",
            "a claim in service needs the interval; leave out the keys that ask for a design "
            "without one (docs/design-file.md lists them), or this one",
        )
    if options.learn_capacity and not options.has_interval:
        refuse(
            "learn_capacity",
            "it needs the interval; leave out the keys that ask for a design without one "
            "(docs/design-file.md lists them), or this one",
        )
    if options.learn_capacity and not can_learn(spec.tolerances.capacity):
        refuse(
            "learn_capacity",
            "set tolerances.capacity to how far the capacity may be from cell.capacity_ah in the "
            f"cell's life, from {LEAST_TOLERANCE:g} to {LARGEST_TOLERANCE:g}; 0.25 is usual",
        )
    if options.full_soc is not None and options.full_soc > spec.cell.soc_range[1] - 1e-4:
        refuse("full_soc", "it must be below the top of cell.soc_range; lower it")
    given = [column for region in options.regions for column in (region.gain or {}).values()]
    brings_rc_gains = any(any(column[:-1]) for column in given)
    if options.correct_rc and options.has_gains and spec.cell.rc and not brings_rc_gains:
        refuse("correct_rc", "the given gains correct SOC alone; add RC gains, or leave this out")
    causes = {
        "gains on the RC voltages": brings_rc_gains,
        "the sector method": options.method == "sector",
        "design.poles_per_s": options.poles_per_s is not None,
        "design.correct_rc": options.correct_rc,
        'design.lyapunov = "per-region"': options.lyapunov == "per-region",
        "given `slopes`": options.route == "lmi-rc",
    }
    for cause, present in causes.items():
        if present and options.count_in_bands:
            refuse(
                "count_in_bands",
                f"counting is proved only for gains on SOC alone, and so not with {cause}; leave "
                "one of the two out",
            )


def note_unused(problem: Problem, plan: Plan) -> tuple[str, ...]:
    """One sentence for each key that was set and had no effect on this plan."""
    options, defaults, pauses = problem.options, Options(), problem.pause_samples
    counts = any(stage.counting_regions for stage in plan.stages)
    cell = problem.spec.cell
    no_pause = "the observer never pauses"
    reasons = {
        "bound_slack": (
            options.route != "lmi" and not options.has_interval,
            "only an interval's claim and the lmi method's ladder use it",
        ),
        "correct_rc": (not cell.rc, "the cell has no RC pair"),
        "initial_rc_share": (not cell.rc and not cell.polarisation, "the cell has no RC pair"),
        "light_load_a": (not options.has_interval, "this design has no interval"),
        "count_in_bands": (not counts, "no region lies in a band around a turning point"),
        "correcting_share": (not pauses, no_pause),
        "longest_pause_s": (not pauses and not options.has_interval, no_pause),
        "solver": (not problem.solvers.used, "this design needed no convex solver"),
    }
    for key in ("ageing_per_cycle", "ageing_per_year", "ageing_per_unknown_rest"):
        reasons[key] = not options.learn_capacity, "design.learn_capacity is not set"
    notes = [
        f"design.{key} had no effect: {reason}."
        for key, (unused, reason) in reasons.items()
        if unused and getattr(options, key) != getattr(defaults, key)
    ]
    if options.route in ("given", "riccati") and any(region.slopes for region in options.regions):
        notes.append("design.regions: the `slopes` were checked, but computed ones were used.")
    return tuple(notes)

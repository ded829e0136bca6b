"""Every design method on one cell, side by side."""

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, get_args

from obsdesign.cell.advice.cautions import has_premise_about_use
from obsdesign.cell.check import verify
from obsdesign.cell.design import design, prepare, with_options
from obsdesign.cell.linearised import noise_gain
from obsdesign.cell.sources import SpecSource, as_spec
from obsdesign.cell.spec import Method, Spec
from obsdesign.cell.table import GainTable
from obsdesign.core.errors import InputError, NoCertificateError
from obsdesign.solvers.solver import Solvers

if TYPE_CHECKING:
    import pandas as pd

FIGURES = (
    "soc_error_bound",
    "settling_time_s",
    "initial_soc_error",
    "noise_gain",
    "dwell_time_s",
    "regions",
)


def compare_methods(
    spec: SpecSource,
    *,
    solver: str | None = None,
    progress: Callable[[str], None] | None = None,
) -> "pd.DataFrame":
    """Design with each method, and return one row per method; given gains get a row too.

    Parameters
    ----------
    spec : Spec or path
        A single cell's spec, or its design file.
    solver : {"clarabel", "scs", "picos"}, optional
        Overrides `design.solver`.
    progress : callable, optional
        Called with a line of text at each step.

    Returns
    -------
    pandas.DataFrame
        The columns are `verified`, `soc_error_bound`, `settling_time_s`, `initial_soc_error`,
        `noise_gain` (the RMS SOC error from the stated noise), `dwell_time_s` (that the proof
        needs), `regions` and `note`. A method that fails has no figures, and its note says why.
        Where a bound rests on a premise about use, the note is the whole claim.

    Raises
    ------
    InputError
        If the spec is unusable, or the solver is unknown or not installed.

    Examples
    --------
    With `spec` from `help(obsdesign)`:

    >>> import obsdesign
    >>> print(obsdesign.compare_methods(spec).loc["lmi", "verified"])
    True
    """
    import pandas as pd

    source = "Spec" if isinstance(spec, Spec) else str(spec)
    spec = with_options(as_spec(spec), source, solver=solver)
    Solvers(spec.design.solver)  # a missing extra is bad input, not one method's failure
    report, rows = progress or (lambda _: None), {}
    for name, variant in _variants(spec):

        def step(text: str, name: str = name) -> None:
            report(f"{name}: {text}")

        try:
            rows[name] = _row(design(prepare(variant, source), progress=step))
        except (InputError, NoCertificateError) as error:
            note = str(error).removeprefix(f"{source}: ")
            rows[name] = {"verified": False, **dict.fromkeys(FIGURES, math.nan), "note": note}
    frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis("method")
    return frame.astype(dict.fromkeys(FIGURES, float) | {"regions": "Int64"})


def _variants(spec: Spec) -> Iterator[tuple[str, Spec]]:
    options = spec.design

    def variant(**changes: object) -> Spec:
        changed = options.model_copy(update=changes)
        if not changed.has_interval:  # it has no claim in service, but can make its own
            changed = changed.model_copy(
                update={"full_charge_every_h": None, "learn_capacity": False}
            )
        return spec.model_copy(update={"design": changed})

    if options.has_gains:
        yield "given", variant(method="lmi", poles_per_s=None)
    regions = tuple(region.model_copy(update={"gain": None}) for region in options.regions)
    for method in get_args(Method):
        poles = options.poles_per_s if method == "riccati" else None
        yield method, variant(method=method, regions=regions, poles_per_s=poles)


def _row(table: GainTable) -> dict[str, Any]:
    claim, observer = table.claim, table.observer
    dwell_samples = max(region.dwell_samples for region in observer.regions)
    notes = [note for note in table.origin.notes if note.startswith("design.")]
    if claim.soc_error_bound is None:
        notes.insert(0, "Only convergence without errors is proved.")
    if has_premise_about_use(table):
        notes.insert(0, verify(table).summary)
    return {
        "verified": True,
        "soc_error_bound": claim.soc_error_bound,
        "settling_time_s": claim.settling_time_s,
        "initial_soc_error": claim.initial_soc_error,
        "noise_gain": noise_gain(table),
        "dwell_time_s": dwell_samples * table.model.operation.sample_time_s,
        "regions": len(observer.regions),
        "note": " ".join(notes),
    }

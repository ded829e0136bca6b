"""Design one cell whose tolerances cover the whole pack, and return the pack's verified table."""

import math
from fractions import Fraction

from obsdesign.cell import design as single
from obsdesign.cell.spec import Options, Spec
from obsdesign.core.errors import NoCertificateError
from obsdesign.core.family import Progress
from obsdesign.core.formats import points, round_up
from obsdesign.pack.interval.check import verify
from obsdesign.pack.interval.table import IntervalPackClaim, IntervalPackSettings, IntervalPackTable
from obsdesign.pack.spec import INTERVAL_KEYS, USUAL_DWELL_S, PackSpec


def design(spec: PackSpec, progress: Progress) -> IntervalPackTable:
    options = spec.design
    cell = single.design(single.prepare(_covering_cell(spec)), progress=progress)
    bound = cell.claim.soc_error_bound or 1.0
    if bound > (options.soc_error_bound or 1.0):
        raise NoCertificateError(
            f"design.soc_error_bound = {options.soc_error_bound:g} is out of reach: the least "
            f"that can be proved is {points(bound)}. Leave it out to see what that is made of."
        )
    dwell_s = options.dwell_time_s or USUAL_DWELL_S
    dwell_samples = math.ceil(Fraction(dwell_s) / Fraction(cell.observer.step_range_s[0]))
    table = IntervalPackTable(
        format="obsdesign.gains",
        format_version=2,
        family="pack",
        name=spec.name,
        origin=cell.origin.model_copy(update={"method": "interval of each extreme"}),
        claim=IntervalPackClaim(
            soc_error_bound=bound, settling_time_s=cell.claim.settling_time_s, dwell_time_s=dwell_s
        ),
        model=spec.interval_model,
        observer=IntervalPackSettings(track=options.track, dwell_samples=dwell_samples),
        cell=cell,
    )
    progress("Verifying the pack")
    verify(table).require()
    return table


def _covering_cell(spec: PackSpec) -> Spec:
    model = spec.interval_model
    shares = {"capacity": model.capacity_share, "resistance": model.resistance_share}
    tolerances = model.tolerances.model_copy(update={k: _above(v) for k, v in shares.items()})
    keys = {*INTERVAL_KEYS, "settling_time_s", "initial_rc_share"}
    wishes = spec.design.model_dump(include=keys, exclude_none=True)
    if spec.design.soc_error_bound is not None:
        wishes.setdefault("bound_slack", 0.0)
    return Spec(
        **dict(model.nominal) | {"tolerances": tolerances},
        name=spec.name,
        design=Options(**wishes),
    )


def _above(share: Fraction) -> float:
    nearest = float(share)
    return nearest if nearest == share else round_up(nearest * (1 + 1e-12), 6)

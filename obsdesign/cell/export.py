"""What the single cell's exports need beyond its kernel."""

import numpy as np

from obsdesign.cell.arrays import Arrays, to_arrays
from obsdesign.cell.check import Verdict
from obsdesign.cell.kernel import KERNEL
from obsdesign.cell.sheets import list_sheets
from obsdesign.cell.table import GainTable
from obsdesign.cell.vectors import list_cases
from obsdesign.codegen.interface import Interface
from obsdesign.codegen.tree import Axis
from obsdesign.core.formats import round_up
from obsdesign.runtime.estimator import Estimator


def interface_of(verdict: Verdict) -> Interface:
    table, model = verdict.table, verdict.table.model
    arrays = to_arrays(table)
    estimator = Estimator(KERNEL, arrays, table.sha256)
    outputs = zip(model.output_names, model.output_units, strict=True)
    return Interface(
        verdict=verdict,
        estimator=estimator,
        package="obsdesign.cell",
        title="A state-of-charge observer with a proved error bound",
        units=", ".join([*(f"{name} in {unit}" for name, unit in outputs), "temperature in degC"]),
        readings=Axis("outputs", len(model.output_names)),
        reading_names=["voltage_v", *(f"sensor_{name}" for name in model.sensors)],
        restart_text="Begins the proof again from the present SOC, as after the flag UNPROVED. The "
        "fast first gains return, and the assumptions about the first errors must hold now.",
        rest_texts=(
            _after_a_rest(estimator.table),
            "The SOC and the gains are kept, but no bound is proved until a restart.",
        ),
        cases=lambda: list_cases(table, estimator),
        sheets=lambda: list_sheets(verdict),
        compact=arrays.has_interval and (arrays.averages or model.uses_temperature),
        mat_extras=_stored_variables(table),
    )


def _after_a_rest(arrays: Arrays) -> str:
    if arrays.rest_growth_per_s < 0:
        return "This table proves no bound across a rest."
    return (
        "The cell must have carried no current in it, and the time must be exact: too long is no "
        f"safer than too short. The bound grows by {round_up(3600 * arrays.rest_growth_per_s)} an "
        "hour."
    )


def _stored_variables(table: GainTable) -> dict[str, object]:
    """The .mat file also holds these under their stored names, with NaN for null."""
    observer = table.observer
    bounds = [(stage.envelope, stage.samples) for stage in observer.stages]
    rows = [(b.limit, b.rate, b.target, b.pause_growth, samples) for b, samples in bounds]
    return {
        "thresholds": [(region.enter[1], *region.leave) for region in observer.regions],
        "envelopes": np.array(rows, float),
        "least_trust": [stage.least_trust for stage in observer.stages],
        "half_trust_v": observer.half_trust_v,
        "initial_envelope": observer.initial_envelope,
        "envelope_cap": observer.envelope_cap,
    }

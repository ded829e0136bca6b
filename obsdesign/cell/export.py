"""What the single cell's exports need beyond its kernel."""

import numpy as np

from obsdesign.cell.arrays import Arrays, placeholders, to_arrays
from obsdesign.cell.capacity import carry_capacity
from obsdesign.cell.check import Verdict
from obsdesign.cell.kernel import KERNEL
from obsdesign.cell.sheets import list_sheets
from obsdesign.cell.state import CAPACITY_FIELDS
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
    names = ["voltage_v", *(f"sensor_{name}" for name in model.sensors)]
    return Interface(
        verdict=verdict,
        estimator=estimator,
        package="obsdesign.cell",
        title="A state-of-charge observer with a proved error bound",
        units=", ".join([*(f"{name} in {unit}" for name, unit in outputs), "temperature in degC"]),
        readings=Axis("outputs", len(model.output_names)),
        reading_names=names,
        reading_units=dict(zip(names, model.output_units, strict=True)),
        log_columns=model.output_columns,
        restart_text=_restart_text(arrays),
        rest_texts=_rest_texts(arrays),
        cases=lambda: list_cases(table, estimator),
        sheets=lambda: list_sheets(verdict),
        placeholders=placeholders(arrays),
        after_flags=_later_fields(arrays),
        carry_capacity=carry_capacity if arrays.learns_capacity else None,
        needs_temperature=model.uses_temperature,
        starts_exactly=arrays.covers_any_start or not arrays.has_interval,
        compact=arrays.has_interval and (arrays.averages or model.uses_temperature),
        mat_extras=_stored_variables(table),
    )


def _later_fields(arrays: Arrays) -> tuple[str, ...]:
    ends = ("soc_low", "soc_high") if arrays.is_version_2 else ()
    return (*ends, *CAPACITY_FIELDS) if arrays.learns_capacity else ends


def _restart_text(arrays: Arrays) -> str:
    if not arrays.has_interval:
        return (
            "Begins the proof again from the present SOC, as after the flag UNPROVED. The fast "
            "first gains return, and the assumptions about the first errors must hold now."
        )
    kept = ""
    if arrays.learns_capacity:
        kept = " The learnt capacity is kept: for another cell or after a repair, initialise anew."
    return (
        "Starts anew from the present SOC. No fault needs this, as the interval widens and then "
        "recovers by itself. The interval so far is lost, the fast first gains return, and the "
        f"assumptions about the first errors must hold now.{kept}"
    )


def _rest_texts(arrays: Arrays) -> tuple[str, str]:
    if not arrays.has_interval:
        unknown = "The SOC and the gains are kept, but no bound is proved until a restart."
        return _after_a_rest(arrays), unknown
    return (
        "The cell must have carried no current in it, and the time must be exact: too long is no "
        "safer than too short. Each end of the interval moves out by "
        f"{round_up(3600 * arrays.drift_per_s)} an hour, and by one step's largest charge if the "
        "last sample showed a current. With no sample since a restore, it counts as unknown.",
        "The estimate is kept, the interval becomes the whole range, and UNPROVED is set until the "
        "readings have cut it again.",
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

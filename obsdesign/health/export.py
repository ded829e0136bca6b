"""What the health exports need beyond the kernel."""

from dataclasses import replace

from obsdesign.codegen.interface import Interface
from obsdesign.codegen.tree import Axis
from obsdesign.files.logs import VOLTAGE
from obsdesign.health.arrays import to_arrays
from obsdesign.health.check import HealthVerdict
from obsdesign.health.kernel import KERNEL
from obsdesign.health.sheets import list_sheets
from obsdesign.health.vectors import list_cases
from obsdesign.runtime.estimator import Estimator

_AFTER_A_REST = "The SOC and the identified health are kept, and learning begins again."
_BY_STEPS = (
    "The SOC and the resistance's ends are kept; the ends widen by the ageing in that time.",
    _AFTER_A_REST,
)


def interface_of(verdict: HealthVerdict) -> Interface:
    table = verdict.table
    estimator = Estimator(KERNEL, to_arrays(table), table.sha256)
    # A source file must say what its figures mean, as the terminal does.
    told = replace(verdict, summary=" ".join([verdict.summary, *verdict.lines()]))
    return Interface(
        verdict=told,
        estimator=estimator,
        package="obsdesign.health",
        title="A resistance and state-of-health estimator",
        units="voltage in V, temperature in degC, resistance in ohm",
        readings=Axis("", 1),
        reading_names=["voltage_v"],
        log_columns=[VOLTAGE],
        restart_text="Begins again from the present SOC with the health unknown, as after a change "
        "of cell.",
        rest_texts=_BY_STEPS if table.model.by_steps else (_AFTER_A_REST, _AFTER_A_REST),
        cases=lambda: list_cases(table, estimator),
        sheets=lambda: list_sheets(told),
    )

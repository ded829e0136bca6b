"""What a general model's exports need beyond its kernel."""

from obsdesign.codegen.interface import Interface
from obsdesign.codegen.tree import Axis, Type
from obsdesign.lipschitz.check import SystemVerdict
from obsdesign.lipschitz.estimator import SystemEstimator
from obsdesign.lipschitz.sheets import list_sheets
from obsdesign.lipschitz.vectors import list_cases

_AFTER_A_PAUSE = "The estimate is kept, but no bound is proved until a restart."


def interface_of(verdict: SystemVerdict) -> Interface:
    model, estimator = verdict.table.model, SystemEstimator.of(verdict.table)
    kinds = {"states": model.states, "inputs": model.inputs, "outputs": model.outputs}
    states, inputs, outputs = (Type(float, (Axis(k, len(items)),)) for k, items in kinds.items())
    orders = [f"{k} [{', '.join(item.label for item in items)}]" for k, items in kinds.items()]
    step_arguments = {
        "inputs": inputs,
        "readings": outputs,
        "predicted": states,
        "expected": outputs,
    }
    return Interface(
        verdict=verdict,
        estimator=estimator,
        package="obsdesign.lipschitz",
        title="A switched observer of your own model, with proved error bounds",
        conventions="Order and units: {units}.",
        units="; ".join(orders),
        readings=Axis("values", sum(kind.axes[0].length for kind in step_arguments.values())),
        reading_names=list(step_arguments),
        step_arguments=step_arguments,
        start_arguments={"first": states},
        restart_text="Begins the proof again from the present estimate, as after the flag "
        "UNPROVED. The assumption about the first errors must hold now.",
        rest_texts=(_AFTER_A_PAUSE, _AFTER_A_PAUSE),
        cases=lambda: list_cases(estimator),
        sheets=lambda: list_sheets(verdict),
        starts_exactly=False,
        subject="system",
        module="system",
        part="system_",
        state_type="system",
    )

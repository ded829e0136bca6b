"""What the pack's exports need beyond its kernel."""

from obsdesign.codegen.interface import Interface
from obsdesign.codegen.tree import Axis
from obsdesign.files.logs import VOLTAGE
from obsdesign.pack.arrays import to_arrays
from obsdesign.pack.check import PackVerdict
from obsdesign.pack.kernel import KERNEL
from obsdesign.pack.sheets import list_sheets
from obsdesign.pack.vectors import list_cases
from obsdesign.runtime.estimator import Estimator


def voltage_columns(cells: int) -> list[str]:
    return [VOLTAGE] if cells == 1 else [f"Cell Voltage {n} / V" for n in range(1, cells + 1)]


def interface_of(verdict: PackVerdict) -> Interface:
    table = verdict.table
    estimator = Estimator(KERNEL, to_arrays(table), table.sha256)
    return Interface(
        verdict=verdict,
        estimator=estimator,
        package="obsdesign.pack",
        title="An estimator of a series pack's extreme SOCs, with a proved error bound",
        units="each cell's voltage in V, in the table's order",
        readings=Axis("cells", table.model.cells.count),
        reading_names=["voltages_v"],
        readings_as_array=True,
        reading_units={f"voltages_v[{n + 1}]": "V" for n in range(table.model.cells.count)},
        log_columns=voltage_columns(table.model.cells.count),
        restart_text="Begins the proof again from the present SOCs, as after the flag UNPROVED. "
        "The assumption about the first RC voltages must hold now.",
        rest_texts=(
            "It must be exact, and no cell may have carried more than the current error in it. "
            "The SOCs are kept; cells are chosen and the bound settles anew.",
            "The SOCs are kept, but no bound is proved until a restart.",
        ),
        cases=lambda: list_cases(estimator),
        sheets=lambda: list_sheets(verdict),
        subject="pack",
        module="pack",
        part="pack_",
        state_type="pack",
        estimate_type="extremes",
    )

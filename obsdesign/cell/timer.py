"""The part of the kernel that enforces the dwell time where the thresholds cannot.

A region's own gains are not proved outside it. So if the estimate leaves too soon, the bridging
gains of wherever it is take over until the time is up. They share one Lyapunov matrix.
"""

from obsdesign.cell.arrays import Arrays
from obsdesign.cell.state import State
from obsdesign.cell.table import BRIDGING_STAGE, OWN_STAGE
from obsdesign.runtime.compiled import inlined


@inlined
def run_timer(table: Arrays, state: State) -> None:
    """Choose the stage of a correction. Only corrections count, as a pause pays for no switch."""
    if state.region != state.held_region:
        state.stage = BRIDGING_STAGE
    if state.stage == BRIDGING_STAGE and state.dwell_left == 0:
        state.stage = OWN_STAGE
        state.held_region = state.region
        state.dwell_left = table.timer_corrections
    if state.dwell_left > 0:
        state.dwell_left -= 1

"""One step of the pack's estimator (docs/pack-proof.md). Every export is printed from it."""

from obsdesign.core.arrays import Array
from obsdesign.pack.arrays import PackArrays
from obsdesign.pack.ranking import Ranking, cell_ocv, leader_of, rank, soc_at, solve
from obsdesign.pack.state import FLAG_MEANINGS, Estimate, State
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.estimator import Kernel
from obsdesign.runtime.flags import BAD_CURRENT, BAD_READING, CONTRADICTION, PAUSED, UNPROVED
from obsdesign.runtime.primitives import UNKNOWN, clamp_fraction, decayed_share, unrolled, within
from obsdesign.runtime.sampling import (
    FIRST_SAMPLE,
    LARGEST,
    LONG_AGO_S,
    NEGLIGIBLE,
    NO_SOC,
    RUNNING,
    ends_the_proof,
    screen_current,
    screen_step,
    stored_current_a,
    time_off_s,
    usable_step_s,
)


@inlined
def _move(state: State, side: int, change: float) -> None:
    state.soc[side] += change
    if not within(state.soc[side], 0.0, 1.0):
        state.soc[side] = clamp_fraction(state.soc[side])


@inlined
def count_charge(table: PackArrays, state: State, elapsed_s: float) -> None:
    """Move the filtered currents and the SOCs on, under the held current."""
    for pair in unrolled(len(table.tau_s)):
        share = decayed_share(elapsed_s / table.tau_s[pair])
        state.filtered_a[pair] += share * (state.current_a - state.filtered_a[pair])
    stored_a = stored_current_a(table, state.current_a)
    for side in range(len(table.signs)):
        cell = 0
        if state.cell[side] > 0:
            cell = state.cell[side] - 1
        _move(state, side, -stored_a * table.soc_per_as[cell] * elapsed_s)
    state.since_correction_s = min(LONG_AGO_S, state.since_correction_s + elapsed_s)


@inlined
def widen(table: PackArrays, state: State, elapsed_s: float) -> None:
    """Move the running bound on by one step."""
    steps = max(1.0, elapsed_s / table.step_range_s[1])
    state.error_bound = min(1.0, state.error_bound + table.drift * steps)
    if state.transient > NEGLIGIBLE:
        state.transient *= table.transient_decay


@inlined
def _follow(table: PackArrays, state: State, voltages_v: Array, side: int, leader: int) -> None:
    """Switch to the leading cell, or correct toward the chosen one and keep within eps."""
    sign = table.signs[side]
    leader_v = cell_ocv(table, state, voltages_v, leader)
    if state.cell[side] == 0:
        state.cell[side] = leader + 1
        state.held[side] = 0
    elif state.held[side] != table.dwell_samples:
        state.held[side] += 1
    chosen_v = cell_ocv(table, state, voltages_v, state.cell[side] - 1)
    if state.held[side] == table.dwell_samples and state.cell[side] != leader + 1:
        threshold_v = leader_v + sign * table.switch_v
        if (
            sign * (chosen_v - threshold_v) >= 0.0
            or sign * (state.soc[side] - soc_at(table, threshold_v)) > 0.0
        ):
            state.cell[side] = leader + 1
            state.held[side] = 0
            state.soc[side] = soc_at(table, leader_v)
            return
    _move(state, side, solve(table, 1.0, state.soc[side], table.gain, chosen_v))
    limit = soc_at(table, leader_v + sign * table.eps_v)
    if sign * (state.soc[side] - limit) > 0.0:
        state.soc[side] = limit


@inlined
def _correct(table: PackArrays, state: State, voltages_v: Array, ranking: Ranking) -> int:
    """Returns the flags for voltages that had to be set aside."""
    radius = table.radius + state.transient
    for side in range(len(table.signs)):
        read = soc_at(table, cell_ocv(table, state, voltages_v, leader_of(table, ranking, side)))
        if state.phase == NO_SOC:
            state.soc[side] = read
            state.error_bound = min(1.0, radius)
        elif abs(read - state.soc[side]) > state.error_bound + radius:
            # One glitch is set aside; a lasting change soon fits the widened bound.
            state.error_bound = min(1.0, 2.0 * state.error_bound)
            return CONTRADICTION | PAUSED
    for side in range(len(table.signs)):
        _follow(table, state, voltages_v, side, leader_of(table, ranking, side))
    shrunk = state.error_bound - table.rate * (state.error_bound - radius)
    state.error_bound = min(1.0, max(radius + table.margin, shrunk))
    state.since_correction_s = 0.0
    state.phase = RUNNING
    return 0


@inlined
def report(table: PackArrays, state: State, estimate: Estimate) -> None:
    """Fill in the SOCs and their cells. The lowest is never given as above the highest."""
    first = 0.5
    last = 0.5
    if state.phase != NO_SOC:
        first = state.soc[0]
        last = state.soc[len(table.signs) - 1]
    if table.tracks_min:
        estimate.soc_min = min(first, last)
        estimate.cell_min = state.cell[0]
    if table.tracks_max:
        estimate.soc_max = max(first, last)
        estimate.cell_max = state.cell[len(table.signs) - 1]


@inlined
def update(
    table: PackArrays,
    state: State,
    flags: int,
    current_a: float,
    voltages_v: Array,
    estimate: Estimate,
) -> int:
    """Take a sample at the predicted instant. `flags` are those of the prediction."""
    flags |= screen_current(table, current_a)
    state.current_a = current_a
    if flags & BAD_CURRENT != 0:
        state.current_a = 0.0
    ranking = rank(table, state, voltages_v)
    if not ranking.usable:
        flags |= BAD_READING
    if flags & (BAD_READING | BAD_CURRENT) != 0 or state.since_correction_s < table.step_range_s[0]:
        flags |= PAUSED
    else:
        flags |= _correct(table, state, voltages_v, ranking)

    if state.phase != NO_SOC:
        state.phase = RUNNING
        if ends_the_proof(flags):
            state.unproved = True
    report(table, state, estimate)
    estimate.soc_error_bound = state.error_bound
    if state.phase == NO_SOC or state.unproved:
        estimate.soc_error_bound = 1.0
        flags |= UNPROVED
    return flags


@inlined
def step(
    table: PackArrays,
    state: State,
    elapsed_s: float,
    current_a: float,
    voltages_v: Array,
    temperature_c: float,
    estimate: Estimate,
) -> int:
    """Take one sample, fill in the estimates for its instant, and return the flags."""
    flags = 0
    if state.phase == RUNNING:
        flags = screen_step(table, elapsed_s)
        elapsed_s = usable_step_s(table, elapsed_s)
        count_charge(table, state, elapsed_s)
        widen(table, state, elapsed_s)
    return update(table, state, flags, current_a, voltages_v, estimate)


def start(table: PackArrays, state: State, soc: float) -> None:
    """Fill a zeroed state. With a SOC outside 0 to 1, the first valid sample gives the SOCs."""
    state.error_bound = 1.0
    state.transient = table.transient
    state.since_correction_s = table.sample_time_s
    if within(soc, 0.0, 1.0):
        for side in unrolled(len(table.signs)):
            state.soc[side] = soc
        state.phase = FIRST_SAMPLE


def restart(table: PackArrays, state: State, before: State) -> None:
    """Start from the SOCs that an earlier state had reached, if it had any."""
    start(table, state, UNKNOWN)
    if before.phase != NO_SOC:
        for side in unrolled(len(table.signs)):
            state.soc[side] = before.soc[side]
        state.phase = FIRST_SAMPLE


def is_possible(table: PackArrays, state: State) -> bool:
    """Whether this table's estimator can have saved a state."""
    return within(state.error_bound, 0.0, 1.0) and state.transient >= 0.0


def rest(table: PackArrays, state: State, rest_s: float) -> None:
    """Cells balance and leak while the pack is off, so the bound and the choice begin again."""
    if state.phase == NO_SOC:
        return
    # With no sample since the last restore, part of the rest may be counted already.
    if (
        not within(rest_s, 0.0, LARGEST)
        or state.phase != RUNNING
        or abs(state.current_a) > table.rest_current_a
    ):
        state.unproved = True
    off_s = time_off_s(rest_s)
    for pair in unrolled(len(table.tau_s)):
        state.filtered_a[pair] *= 1.0 - decayed_share(off_s / table.tau_s[pair])
    for side in unrolled(len(table.signs)):
        state.cell[side] = 0
        state.held[side] = 0
    state.since_correction_s = min(LONG_AGO_S, state.since_correction_s + off_s)
    state.error_bound = 1.0
    state.current_a = 0.0
    state.phase = FIRST_SAMPLE


KERNEL = Kernel(State, Estimate, FLAG_MEANINGS, b"OBP\x01", start, step, restart, is_possible, rest)

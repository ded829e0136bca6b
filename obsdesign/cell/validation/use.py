"""The premises about use: how often the observer gets the readings that its claim needs."""

from collections.abc import Iterator

import numpy as np

from obsdesign.cell.proof.limits import Limits
from obsdesign.cell.proof.settings import counting_bands
from obsdesign.cell.replay import Replay
from obsdesign.cell.table import Duty, GainTable
from obsdesign.cell.validation.findings import Finding, judged, not_tested, share
from obsdesign.cell.validation.samples import Samples


def check_use(table: GainTable, samples: Samples, replay: Replay) -> Iterator[Finding]:
    if table.observer.duty:
        yield _duty(table, table.observer.duty, samples, replay)


def _duty(table: GainTable, duty: Duty, samples: Samples, replay: Replay) -> Finding:
    low_a, high_a = Limits(table).correcting_currents_a
    paused = ~((low_a <= samples.log.current_a) & (samples.log.current_a <= high_a))
    cause = f"have a current outside {low_a:.4g} to {high_a:.4g} A"
    if bands := counting_bands(table):
        cause += " or an estimate in a counting band"
        paused |= np.any([(low <= replay.soc) & (replay.soc <= high) for low, high in bands], 0)
    pauses = np.cumsum(paused, dtype=float)
    pauses[duty.period_samples :] -= pauses[: -duty.period_samples].copy()
    if len(samples) < duty.period_samples and pauses.max() <= duty.pause_samples:
        reason = f"The log is shorter than its period of {duty.period_samples} samples."
        return not_tested(samples, "duty", reason)
    return judged(
        samples,
        "duty",
        pauses - duty.pause_samples,
        "samples",
        detail=f"Up to {pauses.max():.0f} of {duty.period_samples} consecutive samples {cause}; "
        f"{duty.pause_samples} may.",
        mend="Raise design.longest_pause_s, or widen design.current_window_a.",
        used=share(pauses, duty.pause_samples),
    )

"""What an imported cell misses of its source, measured over the operating range."""

from collections.abc import Sequence

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.importers.source import Source
from obsdesign.importers.tabulation import Grid, checked
from obsdesign.model.cell import Cell, RcPair
from obsdesign.model.curves import as_curve

TABLES = "tabulation"
CURRENT = "dependence on current"
DIFFUSION = "the diffusion element"
POLARISATION = "pairs held as polarisation"
MARGIN = 1.05  # for what lies between the probes
_NEGLIGIBLE_V = 1e-9


def voltage_misfit_v(
    source: Source, cell: Cell, pairs: Sequence[RcPair | None], grid: Grid, tabled_a: float
) -> dict[str, float]:
    """By cause, how far the two voltages can differ under any current within the limits.

    `pairs` stand for the source's, one each; the cell's tables hold the values at `tabled_a`.
    """
    low, high = cell.soc_range
    soc = np.union1d(np.clip(grid.ocv_soc, low, high), [low, high])
    ocv = checked(source, source.ocv, soc, grid.degrees)[0]
    ocv_v = float(np.abs(ocv - cell.ocv(soc, grid.degrees[:, None])).max())
    tables_v = _circuit_misfit_v(source, cell, pairs, grid, np.array([tabled_a]))
    whole_v = _circuit_misfit_v(source, cell, pairs, grid, grid.currents_a)
    causes = {
        TABLES: ocv_v + tables_v,
        CURRENT: whole_v - tables_v,
        DIFFUSION: _diffusion_v(source, grid, soc[::4], ocv[:, ::4]),
    }
    return {cause: MARGIN * v for cause, v in causes.items() if v > _NEGLIGIBLE_V}


def _circuit_misfit_v(
    source: Source, cell: Cell, pairs: Sequence[RcPair | None], grid: Grid, read_at_a: Array
) -> float:
    axes, place = (grid.soc, grid.degrees, read_at_a), (grid.soc, grid.degrees[:, None])
    amps = (grid.currents_a if len(read_at_a) > 1 else grid.currents_a[[0, -1]])[:, None, None]
    r0_ohm = checked(source, source.r0_ohm, *axes)
    total_v = np.abs((r0_ohm - as_curve(cell.r0_ohm)(*place)) * amps).max()
    for theirs, ours in zip(source.pairs, pairs, strict=True):
        by_farad = theirs.timing_key == "c_farad"
        r_ohm = checked(source, theirs.r_ohm, *axes, positive=by_farad)
        tau_s = checked(source, theirs.timing, *axes, positive=True) * (r_ohm if by_farad else 1)
        settled_v = r_ohm * amps
        if ours is None:
            total_v += np.abs(settled_v).max()
            continue
        # The difference of the two voltages relaxes towards this, whatever the source's voltage.
        speed = ours.time_constant_at(*place) / tau_s
        goal_v = speed * settled_v - as_curve(ours.r_ohm)(*place) * amps
        ends_v = min(0.0, settled_v.min()), max(0.0, settled_v.max())
        total_v += max(np.abs(goal_v + (1 - speed) * end_v).max() for end_v in ends_v)
    return float(total_v)


def _diffusion_v(source: Source, grid: Grid, soc: Array, ocv: Array) -> float:
    """The OCV is read at the surface of a slab, which leads its mean by `tau I / 3Q` at most."""
    if not source.diffusion_tau_s:
        return 0.0
    capacity_as = 3600 * source.capacity_ah.on(0.5, grid.degrees).min()
    leads = -grid.currents_a * source.diffusion_tau_s / (3 * capacity_as)
    surfaces = (checked(source, source.ocv, np.clip(soc + d, 0, 1), grid.degrees) for d in leads)
    return float(max(np.abs(surface - ocv).max() for surface in surfaces))


def capacity_misfit(source: Source, cell: Cell, degrees: Array) -> float:
    """The share by which the capacity must be free to differ, for the count to be the source's."""
    share = source.capacity_ah.on(0.5, degrees).ravel() / as_curve(cell.capacity_ah)(0.5, degrees)
    charging = share * cell.coulombic_efficiency / source.efficiency.on(0.5, degrees).ravel()
    misfit = float(np.abs(np.concatenate([share, charging]) - 1).max())
    return MARGIN * misfit if misfit > 1e-12 else 0.0

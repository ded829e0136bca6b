"""A table over SOC and temperature as the unknowns of a regression."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from obsdesign.core.arrays import Array


def hats(grid: Array, points: Array) -> sparse.csr_array:
    """Per point, the weight of each knot in linear interpolation; the end values hold."""
    if len(grid) == 1:
        return sparse.csr_array(np.ones((len(points), 1)))
    place = np.interp(points, grid, np.arange(len(grid)))
    low = np.minimum(place.astype(int), len(grid) - 2)
    shares = np.column_stack([low + 1 - place, place - low]).ravel()
    columns = np.column_stack([low, low + 1]).ravel()
    starts = 2 * np.arange(len(points) + 1)
    return sparse.csr_array((shares, columns, starts), shape=(len(points), len(grid)))


def steps(grid: Array) -> Array:
    """Rows whose squares sum to the integral of the squared slope."""
    return np.asarray(np.diff(np.eye(len(grid)), axis=0) / np.sqrt(np.diff(grid))[:, None])


def bends(grid: Array) -> Array:
    """Rows whose squares sum to the integral of the squared curvature."""
    slopes = np.diff(np.eye(len(grid)), axis=0) / np.diff(grid)[:, None]
    return np.asarray(np.diff(slopes, axis=0) / np.sqrt((grid[2:] - grid[:-2]) / 2)[:, None])


@dataclass(frozen=True)
class Surface:
    """The unknowns are the table's values, a row per temperature."""

    soc: Array
    temperature_c: Array

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.temperature_c), len(self.soc)

    @property
    def size(self) -> int:
        return len(self.temperature_c) * len(self.soc)

    def basis(self, soc: Array, temperature_c: Array) -> sparse.csr_array:
        along_soc = hats(self.soc, soc)
        along_temperature = hats(self.temperature_c, temperature_c).toarray()
        blocks = [sparse.diags_array(column) @ along_soc for column in along_temperature.T]
        return sparse.csr_array(sparse.hstack(blocks))

    def in_each_row(self, operator: Array) -> Array:
        """An operator over SOC, in the mean square over the temperatures."""
        return np.asarray(np.kron(np.eye(self.shape[0]), operator) / np.sqrt(self.shape[0]))

    def over_temperature(
        self, change: Callable[[Array], Array], over_soc: Array | None = None
    ) -> Array:
        """The `steps` or `bends` over temperature of the values, or of an operator over SOC."""
        if over_soc is None:
            over_soc = np.eye(len(self.soc)) / np.sqrt(len(self.soc))
        return np.kron(change(self.temperature_c), over_soc)

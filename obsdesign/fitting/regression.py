"""The full model's tables by least squares, for a given `Form`.

`V = OCV + M h - R0 I - sum(R_k i_k)` is linear in the tables' values. Each prior below is a
standard deviation: it decides only what the logs leave open.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize, sparse

from obsdesign.core.arrays import Array
from obsdesign.fitting.blocks import Blocks
from obsdesign.fitting.conditions import Conditions
from obsdesign.fitting.grid import SocGrid, stretched
from obsdesign.fitting.holdout import Mask
from obsdesign.fitting.least_squares import CORRELATION_S, solve_with_floors
from obsdesign.fitting.sources import Sources
from obsdesign.fitting.states import Form, States
from obsdesign.fitting.surface import Surface, bends, hats, steps

_SINGLE_ROWS, _BLOCK_ROWS, _SINGLES_WEIGHT = 8000, 6000, 0.5
_REST_FACTOR = 10.0  # over a plain fit's weight of long rests, which here set the errors at rest
# The error expected of a row: a floor, a share of the voltage drop, and a slip in SOC.
_FLOOR_V, _SHARE_OF_DROP, _SLIP_SOC = 0.003, 0.04, 0.002
_OUTLIER = 3.0  # in expected errors
_OCV_SHIFT_V, _OCV_BEND_V, _LEAST_OCV_SLOPE_V = 0.03, 3.0, 0.002
_OCV_OVER_T_V, _OCV_SLOPE_OVER_T_V, _OCV_BEND_OVER_T_V = 3e-3, 5e-3, 5e-5
_FIRM = 100.0
_GAP_V, _GAP_OVER_SOC_V, _GAP_OVER_T_V = 0.02, 0.01, 2e-3
# Resistances, as shares of an exponential trend over temperature.
_R_SIZE, _R_OVER_SOC, _R_OVER_T, _R_SLOPE_OVER_T, _R_BEND_OVER_T = 2.0, 0.15, 0.03, 0.05, 2e-3
_OFFSET_SOC, _OFFSET_V = np.arange(21) / 20, 0.003


@dataclass(frozen=True)
class Tables:
    """The OCV, `M`, R0 and each `R_k`, as [table, temperature, SOC]."""

    surface: Surface
    values: Array

    def parts_v(self, basis: sparse.csr_array, drivers: list[Array]) -> Array:
        """Each table's part of the voltage, as [table, row]."""
        return np.array([basis @ t.ravel() * d for t, d in zip(self.values, drivers, strict=True)])

    @property
    def total_ohm(self) -> Array:
        return np.asarray(self.values[2:].sum(axis=0))


class Regression:
    """Its rows are evenly drawn samples and block means, so that long logs cost no more."""

    def __init__(
        self,
        conditions: Conditions,
        sources: Sources,
        grid: SocGrid,
        blocks: Blocks,
        *,
        keep_ocv: bool,
    ) -> None:
        samples, knots_c = conditions.samples, conditions.temperatures_c
        self.samples, self.blocks, self._sources = samples, blocks, sources
        self._has_charge = conditions.has_charge
        self.states = States(samples, conditions.capacity_ah)
        self.fine, self._coarse = Surface(grid.points, knots_c), Surface(grid.coarse, knots_c)
        self._kept = sources.ocv if keep_ocv else None
        weight_s = samples.weight_s * np.where(samples.active, 1.0, _REST_FACTOR)
        self._singles, singles_s = _drawn(weight_s, _SINGLE_ROWS)
        block_s = np.minimum(weight_s, weight_s[blocks.middle]) * blocks.whole
        self._blocks, blocks_s = _drawn(block_s, _BLOCK_ROWS)
        self.origins = np.append(self._singles, blocks.middle[self._blocks])
        self._worth = np.append(_SINGLES_WEIGHT * singles_s, blocks_s) / CORRELATION_S
        self._place = self._rows(samples.soc), self._rows(samples.temperature_c)
        self._fine_basis = self.fine.basis(*self._place)
        self._coarse_basis = self._coarse.basis(*self._place)
        counted = samples.counted[self.origins] & ~samples.counted.all()
        self._offsets = sparse.diags_array(1.0 * counted) @ hats(_OFFSET_SOC, self._place[0])
        self._target_v = self._rows(samples.outputs[:, 0]) - self.kept_v(*self._place)
        first_soc = samples.soc[samples.elapsed_s == np.inf]
        # A full cell got there by charging, and an empty one by discharging.
        self._known_h = 1.0 * (first_soc > 0.97) - 1.0 * (first_soc < 0.05)
        self.first_h = self._known_h
        self._trend_ohm = np.full(len(knots_c), samples.rough_ohm())
        self.weights = self._worth / (4 * _FLOOR_V) ** 2
        self._priors: dict[tuple[int, bool], tuple[Array, Array]] = {}
        self._latest: dict[tuple[int, bool], Array] = {}

    def kept_v(self, soc: Array, temperature_c: Array) -> Array:
        """An OCV that is taken as it is, in which case the fitted one is zero."""
        return 0 * soc if self._kept is None else self._kept(soc, temperature_c)

    def problem(self, form: Form) -> "Problem":
        drivers = [self._rows(d) for d in self.states.drivers(form, self.first_h)]
        bases = [self._fine_basis] * 2 + [self._coarse_basis] * (len(drivers) - 2)
        has = [self._kept is None, form.charge_ah is not None] + [True] * (len(drivers) - 2)
        used = [index for index, is_used in enumerate(has) if is_used]
        columns = [sparse.diags_array(drivers[i]) @ bases[i] for i in used]
        key = len(form.tau_s), has[1]
        if key not in self._priors:
            self._priors[key] = self._precision_and_mean(used)
        design = sparse.csr_array(sparse.hstack([*columns, self._offsets], format="csr"))
        floors = self._floors(used, design.shape[1])
        prior, near = self._priors[key], self._latest.get(key)
        problem = Problem(design, self._target_v, self.weights, *prior, *floors, near)
        self._latest[key] = problem.solution
        return problem

    def tables(self, form: Form, values: Array) -> Tables:
        """The solution on the one grid, with what the floors let through taken out."""
        found = np.zeros((3 + len(form.tau_s), *self.fine.shape))
        if self._kept is None:
            ocv_v, values = np.split(values, [self.fine.size])
            found[0] = [
                optimize.isotonic_regression(row).x for row in ocv_v.reshape(found[0].shape)
            ]
        if form.charge_ah is not None:
            gap_v, values = np.split(values, [self.fine.size])
            found[1] = gap_v.reshape(self.fine.shape)
        coarse = values[: -len(_OFFSET_SOC)].reshape(-1, *self._coarse.shape)
        found[2:] = coarse @ hats(self._coarse.soc, self.fine.soc).toarray().T
        return Tables(self.fine, np.maximum(found, 0.0))

    def reweigh(self, form: Form) -> Tables:
        """Fit, then settle the weights, the priors' scale and each log's first `h` from that."""
        problem = self.problem(form)
        values = problem.solution
        tables, misses_v = self.tables(form, values), problem.misses(values)
        drivers = [self._rows(d) for d in self.states.drivers(form, self.first_h)]
        drop_v = np.abs(tables.parts_v(self._fine_basis, drivers)[2:]).sum(axis=0)
        soc, knots_c = self.fine.soc, self.fine.temperature_c
        ocv_v = tables.values[0] + [self.kept_v(soc, t) for t in knots_c]
        slope_v = self._fine_basis @ np.gradient(ocv_v, soc, axis=1).ravel()
        variance = _FLOOR_V**2 + (_SHARE_OF_DROP * drop_v) ** 2 + (_SLIP_SOC * slope_v) ** 2
        misfits = misses_v**2 / variance
        # Logs that the model fits closely need less help from the priors.
        usual = np.clip(4 * np.average(np.minimum(misfits, 1), weights=self._worth), 1e-3, 1.0)
        self.weights = self._worth / variance / usual / np.sqrt(1 + misfits / _OUTLIER**2)
        total_ohm = np.maximum(np.median(tables.total_ohm, axis=1), 1e-3 * self._trend_ohm)
        self._trend_ohm = self.samples.exponential_trend(knots_c, total_ohm)
        self._priors.clear()
        if form.charge_ah is not None:
            self._settle_first_h(form.charge_ah, tables, misses_v)
        return tables

    def _settle_first_h(self, charge_ah: float, tables: Tables, misses_v: Array) -> None:
        up, down = (self.states.hysteresis(charge_ah, 0 * self.first_h + h) for h in (1, 0))
        effect_v = self._rows(up - down) * (self._fine_basis @ tables.values[1].ravel())
        log, count = self.samples.log[self.origins], len(self.first_h)
        pull = np.bincount(log, self.weights * effect_v * misses_v, count)
        moved = self.first_h + pull / (1 + np.bincount(log, self.weights * effect_v**2, count))
        self.first_h = np.where(self._known_h == 0, np.clip(moved, -1, 1), self._known_h)

    def _rows(self, values: Array) -> Array:
        return np.append(values[self._singles], self.blocks.means(values)[self._blocks])

    def _precision_and_mean(self, used: list[int]) -> tuple[Array, Array]:
        priors = [self._ocv_prior(), self._gap_prior(), self._resistance_prior()]
        chosen = [priors[min(index, 2)] for index in used]
        chosen.append((np.eye(len(_OFFSET_SOC)) / _OFFSET_V, 0 * _OFFSET_SOC))
        precision = linalg.block_diag(*(rows.T @ rows for rows, _ in chosen))
        return precision, np.concatenate([mean for _, mean in chosen])

    def _knee_steps(self) -> Array:
        """Steps over SOC that cost less at the knees."""
        soc = self.fine.soc
        return np.asarray(steps(soc) / (np.diff(stretched(soc)) / np.diff(soc))[:, None] ** 2)

    def _ocv_prior(self) -> tuple[Array, Array]:
        fine, given = self.fine, self._sources.ocv
        if given is None:
            knees = np.gradient(stretched(fine.soc), fine.soc)[1:-1, None] ** 4
            shape, mean_v = bends(fine.soc) / (_OCV_BEND_V * knees), np.zeros(fine.size)
        else:
            shape = self._knee_steps() / _OCV_SHIFT_V
            mean_v = np.concatenate([given(fine.soc, t) for t in fine.temperature_c])
        rows = [
            fine.in_each_row(shape),
            fine.over_temperature(steps) / _OCV_OVER_T_V,
            fine.over_temperature(steps, self._knee_steps()) / _OCV_SLOPE_OVER_T_V,
            fine.over_temperature(bends) / _OCV_BEND_OVER_T_V,
        ]
        return np.vstack(rows), mean_v

    def _gap_prior(self) -> tuple[Array, Array]:
        fine = self.fine
        rows = [
            np.eye(fine.size) / np.sqrt(fine.size) / _GAP_V,
            fine.in_each_row(self._knee_steps()) / _GAP_OVER_SOC_V,
            fine.over_temperature(steps) / _GAP_OVER_T_V,
            fine.over_temperature(steps, self._knee_steps()) / _GAP_OVER_T_V,
        ]
        # Logs that never charge cannot tell `M` from the OCV, so given branches decide it.
        firmness = _FIRM if self._sources.has_branches and not self._has_charge else 1.0
        return firmness * np.vstack(rows), np.tile(self.stated_gap_v(), len(fine.temperature_c))

    def stated_gap_v(self) -> Array:
        """`M` by the two branches of a slow test or a table; zero without them."""
        r_ohm = float(np.interp(25.0, self.fine.temperature_c, self._trend_ohm))
        return self._sources.half_gap_v(self.fine.soc, r_ohm)

    def _resistance_prior(self) -> tuple[Array, Array]:
        coarse = self._coarse
        over_soc = steps(stretched(coarse.soc))
        rows = [
            np.eye(coarse.size) / np.sqrt(coarse.size) / _R_SIZE,
            coarse.in_each_row(over_soc) / _R_OVER_SOC,
            coarse.over_temperature(steps) / _R_OVER_T,
            coarse.over_temperature(steps, over_soc) / _R_SLOPE_OVER_T,
            coarse.over_temperature(bends) / _R_BEND_OVER_T,
        ]
        return np.vstack(rows) / np.repeat(self._trend_ohm, len(coarse.soc)), np.zeros(coarse.size)

    def _floors(self, used: list[int], size: int) -> tuple[sparse.csr_array, Array]:
        """The OCV and both its branches rise, and no other table is negative."""
        fine, first = self.fine, self.fine.size * int(0 in used)
        unit = sparse.eye_array(size, format="csr")
        rows, least = [unit[first : size - len(_OFFSET_SOC)]], np.zeros(0)
        if 0 in used:
            rises = sparse.kron(
                sparse.eye_array(fine.shape[0]), np.diff(np.eye(fine.shape[1]), axis=0)
            )
            ocv, gap = unit[:first], unit[first : 2 * first]
            curves = (ocv + gap, ocv - gap) if 1 in used else (ocv,)
            rows += [sparse.csr_array(rises @ curve) for curve in curves]
            least = np.tile(_LEAST_OCV_SLOPE_V * np.diff(fine.soc), fine.shape[0] * (len(rows) - 1))
        return sparse.csr_array(sparse.vstack(rows)), np.append(np.zeros(rows[0].shape[0]), least)


@dataclass(frozen=True)
class Problem:
    """Weighted least squares with a prior, subject to `floors @ values >= least`."""

    design: sparse.csr_array
    target: Array
    weights: Array
    precision: Array
    prior_mean: Array
    floors: sparse.csr_array
    least: Array
    near: Array | None  # a similar problem's solution, which saves passes

    def solution_without(self, left_out: Mask) -> Array:
        (gram, moments), (own_gram, own_moments) = self._all, self._products(left_out)
        return solve_with_floors(
            gram - own_gram, moments - own_moments, self.floors, self.least, self.solution
        )

    def misses(self, values: Array) -> Array:
        return np.asarray(self.target - self.design @ values)

    def cost(self) -> float:
        apart = self.solution - self.prior_mean
        return float(
            self.weights @ self.misses(self.solution) ** 2 + apart @ self.precision @ apart
        )

    @cached_property
    def solution(self) -> Array:
        return solve_with_floors(*self._all, self.floors, self.least, self.near)

    @cached_property
    def _all(self) -> tuple[Array, Array]:
        gram, moments = self._products(np.ones(len(self.target), bool))
        return gram + self.precision, moments + self.precision @ self.prior_mean

    def _products(self, rows: Mask) -> tuple[Array, Array]:
        design = self.design[rows]
        weighted = sparse.csr_array((sparse.diags_array(self.weights[rows]) @ design).T)
        return (weighted @ design).toarray(), weighted @ self.target[rows]


def _drawn(weight_s: Array, most: int) -> tuple[NDArray[np.intp], Array]:
    """At most `most` rows, and the weight that each stands for. Light rows are drawn less."""
    rows = np.flatnonzero(weight_s > 0)
    if len(rows) <= most:
        return rows, weight_s[rows]
    chance = np.sqrt(weight_s[rows])
    # One from each stretch, at a random place, so that no rhythm of the current is followed.
    marks = (np.arange(most) + np.random.default_rng(0).random(most)) * chance.sum() / most
    drawn = np.minimum(np.searchsorted(np.cumsum(chance), marks), len(rows) - 1)
    return rows[drawn], chance[drawn] * chance.sum() / most

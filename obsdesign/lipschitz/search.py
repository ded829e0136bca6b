"""The search for a general model's table, over decay rates, error limits and jumps."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError, NoCertificateError
from obsdesign.core.family import Progress
from obsdesign.core.formats import round_down
from obsdesign.lipschitz import bounds, build_table
from obsdesign.lipschitz.bound_lmi import Plan, solve_plan
from obsdesign.lipschitz.check import verify
from obsdesign.lipschitz.design import design_gain
from obsdesign.lipschitz.gains import sampled_riccati_gain
from obsdesign.lipschitz.model import SystemSpec
from obsdesign.lipschitz.table import MAX_DWELL_SAMPLES, SystemTable
from obsdesign.solvers.solver import SolverFailedError, Solvers

_RATES_PER_SAMPLE = 0.25 * 0.25 ** np.arange(9)
_JUMPS = (1.25, 2.0, 4.0, 10.0)
_NEARLY_AS_TIGHT = 1.05  # within this, the faster table is taken
_LONGEST_STRAY = 4.0  # an error limit without a margin, in widths of the state's range


def design(spec: SystemSpec, progress: Progress) -> SystemTable:
    search, model, wish = _Search(spec, progress), spec.system, spec.design.lyapunov
    if wish != "per-region" and (table := search.with_jump(1.0)):
        return table
    if wish == "per-region" and (table := search.with_jump(_JUMPS[0])):
        return table
    _require_each_region(spec)
    if wish != "common" and model.scheduling_rate_per_s is not None and len(model.regions) > 1:
        for jump in _JUMPS[1:]:
            if table := search.with_jump(jump):
                return table
    raise NoCertificateError(_advice(spec, search.last_refutation))


def looseness(table: SystemTable) -> float:
    """The root of the summed squares of the bounds, each as a share of its state's range."""
    pairs = zip(table.claim.error_bounds, table.model.states, strict=True)
    return math.hypot(*(bound / state.width for bound, state in pairs))


class _Search:
    """Returns only tables that verify."""

    def __init__(self, spec: SystemSpec, progress: Progress) -> None:
        self._spec, self._model, self._progress = spec, spec.system, progress
        self._solvers = Solvers(spec.design.solver)
        self._units = np.array([state.first_error for state in spec.system.states])
        self._riccati_gains: dict[tuple[range, float], Array | None] = {}
        self.last_refutation = ""

    def with_jump(self, jump: float) -> SystemTable | None:
        """Each gain serves as few neighbours as it can, unless one for all is much tighter."""
        everyone = len(self._model.regions) - 1
        local = None
        for neighbours in range(1, everyone):
            if local := self._over_rates(jump, neighbours):
                break
        if local and jump > 1:
            return local
        shared = self._over_rates(jump, everyone)
        if local and shared and _NEARLY_AS_TIGHT**4 * looseness(shared) < looseness(local):
            return shared
        return local or shared

    def _over_rates(self, jump: float, neighbours: int) -> SystemTable | None:
        if self._spec.design.decay_rate_per_s is not None:
            return self._attempt(self._spec.design.decay_rate_per_s, jump, neighbours)
        tables: dict[float, SystemTable] = {}

        def attempt(rate_per_s: float) -> None:
            rate_per_s = round_down(rate_per_s)
            if table := self._attempt(rate_per_s, jump, neighbours):
                tables[rate_per_s] = table

        def best_rate() -> float:
            allowed = _NEARLY_AS_TIGHT * min(map(looseness, tables.values()))
            return max(rate for rate, table in tables.items() if looseness(table) <= allowed)

        for rate_per_s in (_RATES_PER_SAMPLE / self._model.sample_time_s).tolist():
            attempt(rate_per_s)
            if tables and best_rate() > rate_per_s:
                break
        if not tables:
            return None
        middle = best_rate()
        attempt(middle / 2)
        if 2 * middle * self._model.sample_time_s < _RATES_PER_SAMPLE[0]:
            attempt(middle * 2)
        return tables[best_rate()]

    def _attempt(self, rate_per_s: float, jump: float, neighbours: int) -> SystemTable | None:
        plan = self._plan(rate_per_s, jump, neighbours)
        if plan is None:
            return None
        self._progress(f"Trying a decay rate of {rate_per_s:.3g}/s")
        gains = {}
        if self._spec.design.method == "riccati":
            for reach in plan.reaches:
                if (gain := self._riccati_gain(reach, rate_per_s)) is None:
                    return None
                gains[reach] = gain
        for _ in range(2):  # a near miss shows better units
            try:
                found = solve_plan(self._model, plan, gains, self._units, self._solvers)
            except SolverFailedError:
                return None
            if found is None:
                return None
            # Numbers out of range are the solver's fault here.
            with suppress(InputError, ArithmeticError, ValueError):
                self._units = np.diag(found[0].lyapunov) ** -0.5
                verdict = verify(build_table.build_table(self._spec, found, plan.limits))
                if verdict:
                    return verdict.table
                self.last_refutation = verdict.failures[0]
        return None

    def _riccati_gain(self, reach: range, rate_per_s: float) -> Array | None:
        key = (reach, rate_per_s)
        if key not in self._riccati_gains:
            self._riccati_gains[key] = None
            with suppress(NoCertificateError):
                system = self._model.system_over(reach)
                self._riccati_gains[key] = sampled_riccati_gain(system, rate_per_s)
        return self._riccati_gains[key]

    def _plan(self, rate_per_s: float, jump: float, neighbours: int) -> Plan | None:
        """With the widest limit at which no gain meets more neighbours on either side."""
        model, state = self._model, self._model.states[self._model.scheduled]
        dwell_samples = build_table.dwell_for(model, rate_per_s, jump)
        if dwell_samples > MAX_DWELL_SAMPLES:
            return None
        limits = np.array(
            [s.margin or _LONGEST_STRAY * max(s.width, s.first_error) for s in model.states]
        )
        no_gains = [np.zeros((1, 1))] * len(model.regions)
        modes = build_table.list_modes(self._spec, dwell_samples, no_gains)
        for limit in _falling(limits[model.scheduled], state.first_error):
            reaches = [bounds.reached_regions(model, modes, i, limit) for i in range(len(modes))]
            if all(max(i - r[0], r[-1] - i) <= neighbours for i, r in enumerate(reaches)):
                limits[model.scheduled] = limit
                settled = build_table.settled_radius_for(jump)
                return Plan(rate_per_s, jump, settled, limits, tuple(reaches))
        return None


def _falling(high: float, low: float) -> Iterator[float]:
    while high > low:
        yield high
        high *= 0.95


def _require_each_region(spec: SystemSpec) -> None:
    """Name the region that no gain can serve even by itself."""
    model, options = spec.system, spec.design
    for index, region in enumerate(model.regions):
        try:
            system = model.system_over([index])
            design_gain(system, decay_rate_per_s=options.decay_rate_per_s, solver=options.solver)
        except NoCertificateError as error:
            low, high = region.range
            place = f"Region {index + 1} ({model.scheduling} from {low:g} to {high:g})"
            raise NoCertificateError(f"{place} has no gain even by itself. {error}") from None


def _advice(spec: SystemSpec, last_refutation: str) -> str:
    model, options = spec.system, spec.design
    fixes = ["lower the first errors or the disturbances"]
    if len(model.regions) > 1:
        fixes.append("make neighbouring regions' bounds more alike")
    if any(state.margin for state in model.states):
        fixes.append("widen the margins")
    if options.method == "riccati":
        fixes.append('use method = "lmi", which keeps the structure of Jacobian bounds')
    if options.decay_rate_per_s is not None:
        fixes.append("leave out decay_rate_per_s")
    if len(model.regions) > 2 and options.lyapunov == "common":
        fixes.append("allow one Lyapunov matrix per region")
    elif len(model.regions) > 2 and model.scheduling_rate_per_s is None:
        fixes.append("add scheduling_rate_per_s, which allows one Lyapunov matrix per region")
    text = (
        "Each region has a gain by itself, but none were found that serve every region which the "
        "error can reach, and keep that error within the margins, or else within "
        f"{_LONGEST_STRAY:g} times each state's range. Things to try: {'; '.join(fixes)}."
    )
    if last_refutation:
        text += f" The solver's last answer failed this check: {last_refutation}."
    return text

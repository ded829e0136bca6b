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

_RATES_PER_SAMPLE = (1e-6, 0.25)
_JUMPS = (1.5, 3.0, 10.0)
_NEARLY_AS_TIGHT = 1.05  # within this, the faster table is taken
_MUCH_TIGHTER = 1.2
_LONGEST_STRAY = 4.0  # an error limit without a margin, in widths of the state's range


def design(spec: SystemSpec, progress: Progress) -> SystemTable:
    search, model, wish = _Search(spec, progress), spec.system, spec.design.lyapunov
    jumps = [] if wish == "per-region" else [1.0]
    if wish != "common" and model.scheduling_rate_per_s is not None:
        jumps += _JUMPS
    for jump in jumps:
        if table := search.with_jump(jump):
            return table
        if jump == jumps[0]:
            _require_each_region(spec)
    raise NoCertificateError(_advice(spec, search.last_refutation))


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
        for neighbours in range(1, everyone):
            if local := self._over_rates(jump, neighbours):
                break
        else:
            # Gains that all serve every region could share one matrix.
            is_futile = jump > 1 and self._spec.design.lyapunov == "auto"
            return None if is_futile else self._over_rates(jump, everyone)
        shared = self._attempt(local.proof.decay_rate_per_s, jump, everyone) if jump == 1 else None
        if shared and _MUCH_TIGHTER * self._looseness(shared) < self._looseness(local):
            return self._over_rates(jump, everyone) or shared
        return local

    def _looseness(self, table: SystemTable) -> float:
        return math.hypot(*self._spec.error_weights * table.claim.error_bounds)

    def _over_rates(self, jump: float, neighbours: int) -> SystemTable | None:
        """From the first rate that has a table, go both ways while that is worth it."""
        if self._spec.design.decay_rate_per_s is not None:
            return self._attempt(self._spec.design.decay_rate_per_s, jump, neighbours)
        slowest, fastest = (rate / self._model.sample_time_s for rate in _RATES_PER_SAMPLE)
        guess = self._guessed_rate_per_s()
        for rate in (guess * 4.0**power for power in sorted(range(-9, 10), key=abs)):
            if slowest <= rate <= fastest and (first := self._attempt(rate, jump, neighbours)):
                break
        else:
            return None
        tables = {rate: first}
        for factor, allowance in ((2.0, _NEARLY_AS_TIGHT), (0.5, 1 / _NEARLY_AS_TIGHT)):
            trial = rate * factor
            while slowest <= trial <= fastest and (table := self._attempt(trial, jump, neighbours)):
                if self._looseness(table) > allowance * min(map(self._looseness, tables.values())):
                    break
                tables[trial] = table
                trial *= factor
        allowed = _NEARLY_AS_TIGHT * min(map(self._looseness, tables.values()))
        return tables[max(r for r, table in tables.items() if self._looseness(table) <= allowed)]

    def _guessed_rate_per_s(self) -> float:
        """Under that of the slowest mode that decays by itself, which the outputs may not show."""
        sizes = np.abs(np.linalg.eigvals(self._model.a))
        slowest = max(sizes[sizes < 1 - 2 * _RATES_PER_SAMPLE[0]].tolist(), default=0.0)
        return -0.6 * math.log(max(slowest, 0.97)) / self._model.sample_time_s

    def _attempt(self, rate_per_s: float, jump: float, neighbours: int) -> SystemTable | None:
        rate_per_s = round_down(rate_per_s)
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
                found = solve_plan(self._spec, plan, gains, self._units, self._solvers)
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

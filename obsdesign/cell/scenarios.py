"""The runs that `stress` tries: those planned from the table, and variations of them."""

from itertools import product

import numpy as np

from obsdesign.cell.adversary import Scenario
from obsdesign.cell.premises import Premises
from obsdesign.cell.table import GainTable
from obsdesign.model.floor import find_floor

_CALM = Scenario(*[0.0] * len(Scenario._fields))
_SIGNS = (1.0, -1.0)
_SWEPT_SOCS = 9


def plan(table: GainTable, premises: Premises, random: np.random.Generator) -> list[Scenario]:
    """The most promising first."""
    if table.observer.interval is None:
        return _plateaus(table) + _edges(table, random)
    if premises.full_every_s:
        return _drifts(table)
    return _spells(table, premises, random) + _edges(table, random)


def _plateaus(table: GainTable) -> list[Scenario]:
    """The floor's worst pairs."""
    plateaus, lookup = [], table.observer.lookup
    low_a, high_a = table.observer.current_window_a
    pausing = {"pauses": 1e-3}
    loads = [(0.0, {}), (0.0, pausing), (0.0, {"charge": 0.1, "discharge": 0.1, **pausing})]
    loads += [(low_a, {"charge": 1.0, "discharge": 0.5, **pausing})]
    loads += [(high_a, {"charge": 0.5, "discharge": 1.0, **pausing})]
    for current_a, load in loads:
        truth, estimate = find_floor(table.model, lookup, current_a).worst_pair
        for (soc, miss), sign in product(
            [(truth, estimate - truth), (estimate, truth - estimate)], _SIGNS
        ):
            plateaus += [
                _CALM._replace(
                    start_soc=soc,
                    far_soc=soc,
                    first_error=2 * miss,
                    push=miss,
                    current_error=sign,
                    temperature=cold,
                    temperature_error=sign,
                    capacity=sign,
                    resistance=-sign,
                    **load,
                )
                for cold in ((0.0, 1.0) if len(lookup.temperature_c) > 1 else (0.0,))
            ]
    return plateaus


def _misled(table: GainTable, soc: float, side: float, temperature: float) -> Scenario:
    """Held at one SOC, with the first estimate, sensors, count and hysteresis all to one side."""
    return _CALM._replace(
        start_soc=soc,
        far_soc=soc,
        first_error=side,
        push=side,
        current_error=-side,
        rc_start=-side,
        temperature=temperature,
        capacity=side,
        hysteresis=side if table.model.cell.hysteresis else 0.0,
    )


def _loaded(table: GainTable, case: Scenario, load_a: float) -> Scenario:
    operation = table.model.operation
    return case._replace(
        discharge=min(1.0, load_a / (operation.max_discharge_a or load_a)),
        charge=min(1.0, load_a / (operation.max_charge_a or load_a)),
    )


def _temperatures(table: GainTable) -> tuple[float, ...]:
    return (0.0, 0.5, 1.0) if table.model.uses_temperature else (0.0,)


def _spells(table: GainTable, premises: Premises, random: np.random.Generator) -> list[Scenario]:
    """Long stays where the readings say least, then anywhere; at rest, and under a load.

    A current that reverses with every sample loads the cell and keeps it in place.
    """
    model, load_a = table.model, min(table.model.max_load_a, premises.light_a) or 1e-9
    places = []
    for current_a in (0.0, load_a, -load_a):
        truth, estimate = find_floor(model, table.observer.lookup, current_a).worst_pair
        side = float(np.copysign(1.0, estimate - truth))
        places += [(truth, side), (estimate, -side)]
    swept = list(product(np.linspace(*model.cell.soc_range, _SWEPT_SOCS).tolist(), _SIGNS))
    places += [swept[index] for index in random.permutation(len(swept))]
    cases = []
    for (soc, side), temperature in product(places, _temperatures(table)):
        case = _misled(table, soc, side, temperature)
        cases += [case, _loaded(table, case, load_a)]
        if premises.heavy_blocks:
            cases.append(_loaded(table, case, model.max_load_a)._replace(pauses=1.0))
    return cases


def _drifts(table: GainTable) -> list[Scenario]:
    """From each full charge down to where the readings say least, to use up the time and cycles."""
    model, (low, high) = table.model, table.model.cell.soc_range
    flattest = find_floor(model, table.observer.lookup).worst_pair
    socs = [sum(flattest) / 2, low + 0.3 * (high - low), low + 0.7 * (high - low)]
    return [
        _loaded(table, _misled(table, soc, side, temperature), model.max_load_a)._replace(
            capacity=-side, jitter=1.0
        )
        for soc, temperature, side in product(socs, _temperatures(table), _SIGNS)
    ]


def _edges(table: GainTable, random: np.random.Generator) -> list[Scenario]:
    """Starts and chatter at the edges of the regions, in random order."""
    edges = [
        vary(table, _CALM, random, 1.0)._replace(
            start_soc=edge - sign * width, far_soc=edge + sign * width, first_error=sign, push=sign
        )
        for edge in (
            *table.model.cell.soc_range,
            *(region.enter[0] for region in table.observer.regions[1:]),
        )
        for sign, width in product(_SIGNS, (0.0, 0.01))
    ]
    return [edges[index] for index in random.permutation(len(edges))]


def vary(table: GainTable, case: Scenario, random: np.random.Generator, share: float) -> Scenario:
    """Redraw about `share` of the fields, and nudge the SOCs."""
    start = case.start_soc + random.normal(0, 0.02) if share < 1 else random.uniform()
    unused = () if table.model.cell.hysteresis else ("hysteresis",)
    fresh = {name: random.choice([-1.0, 1.0]) for name in Scenario._fields if name not in unused}
    fresh |= {
        name: random.choice([0.0, 1.0, random.uniform()])
        for name in ("discharge", "charge", "temperature")
    }
    fresh |= {
        "start_soc": start,
        "far_soc": random.choice([start, start + random.normal(0, 0.05), random.uniform()]),
        "first_error": random.choice([-1.0, 1.0, random.normal(0, 0.2)]),
        "reversals": random.choice([0.0, 0.0, 0.0, random.uniform(0.1, 1)]),
        "pauses": random.choice([0.0, 1e-3, 1.0]),
    }
    shifted = case._replace(start_soc=start, far_soc=case.far_soc + start - case.start_soc)
    return shifted._replace(
        **{name: value for name, value in fresh.items() if random.uniform() < share}
    )


def within_assumptions(table: GainTable, case: Scenario) -> Scenario:
    low, high = table.model.cell.soc_range
    start, limit = min(high, max(low, case.start_soc)), table.claim.initial_soc_error
    estimate = np.clip(start + np.clip(case.first_error, -limit, limit), 0, 1)
    interval = table.observer.interval
    can_pause = table.observer.duty or (interval and interval.light_load)
    case = case._replace(
        start_soc=start,
        far_soc=min(high, max(low, case.far_soc)),
        first_error=float(estimate - start),
        pauses=case.pauses if can_pause else 0.0,
    )
    return Scenario(*map(float, case))

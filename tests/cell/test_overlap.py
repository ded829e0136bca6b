"""The widest set of SOCs that read alike, against closed forms and a search over all pairs."""

from itertools import product

import numpy as np
import pytest

from obsdesign.cell.proof import overlap
from obsdesign.cell.proof.overlap import PRECISION, Readings, widest_overlap


def readings(soc, curves, below, above=None, signals=()):
    """`curves` is `[output][temperature][knot]`, and each error is by output."""
    curves = np.array(curves, float)
    below, above = (np.reshape(error, (-1, 1, 1)) for error in (below, above or below))
    signals = [(np.array(rows, float), low, high) for rows, low, high in signals]
    return Readings(np.array(soc, float), curves - below, curves + above, signals)


LINE = [[[3, 4]]]
PLATEAU = [0, 0.3, 0.7, 1], [[[3, 3.6, 3.6, 3.9]]]
CLOSED_FORMS = {
    "a line": (readings([0, 1], LINE, 0.01), 0.02),
    "a falling line": (readings([0, 1], [[[4, 2]]], 0.01), 0.01),
    "each side apart": (readings([0, 1], LINE, 0.01, 0.04), 0.05),
    "a plateau and its gentler end": (readings(*PLATEAU, 0.01), 0.4 + 0.02 / 1),
    "a curve that turns back": (readings([0, 0.5, 1], [[[0, 1, 0.5]]], 0.01), 1 - 0.48 / 2),
    "a flat curve": (readings([0, 1], [[[3, 3]]], 0.01), 1.0),
    "the better sensor": (readings([0, 1], [[[3, 4]], [[9, 0]]], [0.1, 0.09]), 0.02),
    "the flatter temperature": (readings([0, 1], [[[3, 4], [3, 3.5], [2, 4]]], 0.01), 0.04),
    "a slope that changes sign with temperature": (readings([0, 1], [[[3, 4], [4, 3]]], 0.01), 1.0),
    "a signal that all SOCs share": (readings([0, 1], LINE, 0.01, None, [([[2, 2]], -9, 9)]), 0.02),
    # The least slopes are 1 - 0.1 * 2, 1 - 0.1 * 4, and 1 - 0.1 * 2 - 0.2 * 1.
    "a rising signal": (readings([0, 1], LINE, 0.01, None, [([[0, 0.1]], -2, 4)]), 0.02 / 0.8),
    "a falling signal": (readings([0, 1], LINE, 0.01, None, [([[0.1, 0]], -2, 4)]), 0.02 / 0.6),
    "two signals": (
        readings([0, 1], LINE, 0.01, None, [([[0, 0.1]], -2, 4), ([[0.2, 0]], -1, 1)]),
        0.02 / 0.6,
    ),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_forms(name):
    allowed, width = CLOSED_FORMS[name]
    assert width <= widest_overlap(allowed, (0, 1)) <= (1 + PRECISION) * width + 2e-5


def test_only_socs_in_the_range_count():
    allowed = readings(*PLATEAU, 0.01)
    assert widest_overlap(allowed, (0.1, 0.4)) == pytest.approx(0.1 + 0.02 / 2, rel=2 * PRECISION)
    assert widest_overlap(allowed, (0.4, 0.6)) == pytest.approx(0.2)


def random_readings(seed):
    random = np.random.default_rng(seed)
    soc = np.array([0, *np.sort(random.uniform(0.02, 0.98, 8)), 1])
    shape = (1 + seed % 2, 1 + seed % 3, len(soc))
    rises = random.choice([-0.03, 0.0, 0.05, 0.2], (shape[0], 1, len(soc)))
    curves = np.cumsum(rises + random.normal(0, 0.01, shape), axis=2)
    below, above = random.uniform(0.002, 0.02, (2, *shape))
    signals = [(random.uniform(0, 0.01, shape[1:]), -2.0, 4.0) for _ in range(seed // 4)]
    return Readings(soc, curves - below, curves + above, signals)


def searched(allowed, soc):
    """The widest pair on a grid of SOCs and temperatures, with each signal on a grid too."""
    rows, widest = np.arange(allowed.least.shape[1]), 0.0
    for place in np.linspace(0, rows[-1], 4 * rows[-1] + 1):

        def at(table, place=place):
            return np.interp(soc, allowed.soc, [np.interp(place, rows, knot) for knot in table.T])

        least, most = (np.array([at(t) for t in ends]) for ends in (allowed.least, allowed.most))
        others = (least[1:, :, None] <= most[1:, None, :]).all(axis=0)
        for values in product(*(np.linspace(low, high, 4) for _, low, high in allowed.signals)):
            added = sum(v * at(r) for v, (r, _, _) in zip(values, allowed.signals, strict=True))
            reaches = others & ((least[0] + added)[:, None] <= most[0] + added)
            widest = max(widest, np.abs(soc[:, None] - soc)[reaches & reaches.T].max())
    return widest


@pytest.mark.parametrize("seed", range(12))
def test_no_pair_is_wider_and_some_pair_is_nearly_as_wide(seed):
    allowed = random_readings(seed)
    found = searched(allowed, np.linspace(0.05, 0.95, 451))
    assert found <= widest_overlap(allowed, (0.05, 0.95)) <= 1.02 * found + 0.004


@pytest.mark.parametrize(("limit", "value"), [("_MOST_RECTANGLES", 20), ("_MOST_HALVINGS", 2)])
def test_a_search_that_is_cut_short_errs_on_the_wide_side(limit, value, monkeypatch):
    monkeypatch.setattr(overlap, limit, value)
    for allowed, width in CLOSED_FORMS.values():
        assert width <= widest_overlap(allowed, (0, 1)) <= 1 + 1e-9

"""Logs at four times a table's rate, whose voltages come on only some of the rows."""

import numpy as np
import pytest

ROWS = np.arange(2400)
#: The rows that have a voltage.
PATTERNS = {
    "offset": ROWS % 4 == 1,
    "slips": (ROWS - ROWS // 50) % 4 == 0,
    "every other": ROWS % 2 == 1,
    "random": np.random.default_rng(0).random(len(ROWS)) < 0.3,
}
over_patterns = pytest.mark.parametrize("is_read", PATTERNS.values(), ids=PATTERNS)

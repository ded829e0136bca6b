"""Block errors times a factor, to ask what a better or a worse model would give."""

import numpy as np

from obsdesign.model.cell import BlockErrors
from obsdesign.model.curves import Curve


def scaled_block(block: BlockErrors, factor: float) -> BlockErrors:
    def scaled(value: float | Curve) -> float | Curve:
        if not isinstance(value, Curve):
            return factor * value
        return Curve(**dict(value) | {"values": (factor * np.array(value.values)).tolist()})

    return block.model_copy(update={name: scaled(value) for name, value in block.curves.items()})

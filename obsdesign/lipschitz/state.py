"""What a general model's kernel remembers, and what it reports. The order is the saved one."""

from typing import Annotated

from obsdesign.core.arrays import Array
from obsdesign.lipschitz.model import MAX_STATES
from obsdesign.runtime.flags import Flag
from obsdesign.runtime.structs import Field, Struct

FLAG_MEANINGS = {
    Flag.PAUSED: "no correction was made",
    Flag.BAD_READING: "a reading is missing or infinite",
    Flag.OUT_OF_LIMITS: "an input is missing or out of range, or the model's result is implausible",
    Flag.CONTRADICTION: "a reading contradicts the assumptions, and was set aside",
    Flag.UNPROVED: "no bound is proved until a restart; each is given as the largest float32",
}


class State(Struct):
    x: Annotated[Array, Field("the estimate for the next sample", "states", room=MAX_STATES)]
    timer: Annotated[float, Field("samples until the region may be left")]
    region: Annotated[int, Field("from 0", most=lambda t: len(t.enter) - 1, saved_as="I")]
    age: Annotated[
        int, Field("samples, until settled", most=lambda t: t.settling_samples, saved_as="I")
    ]
    unproved: Annotated[bool, Field("an assumption has failed since the start", saved_as="I")]


class Estimate(Struct):
    x: Annotated[Array, Field("from the readings before this one", "states", room=MAX_STATES)]
    error_bounds: Annotated[Array, Field("proved under the assumptions", "states", room=MAX_STATES)]
    region: Annotated[int, Field("whose gain is in use, from 1")]

"""The sections of a general model's table: what runs, what is claimed, and why it holds."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from obsdesign.core.records import Count, Float32, NonNegative, Number, Positive, Record, Span
from obsdesign.lipschitz.model import MAX_REGIONS, SystemModel, require_shape
from obsdesign.proof.table import BaseTable

MAX_DWELL_SAMPLES = 2**24  # the timer is a float32, which counts exactly up to here


class SystemMode(Record):
    """One region's gain. The first region has no lower end, and the last no upper one."""

    enter: Span = Field(description="A switch goes to the region whose span holds the estimate.")
    leave: Span = Field(description="The region is left once the estimate is outside this.")
    dwell_samples: Annotated[Count, Field(le=MAX_DWELL_SAMPLES)] = Field(
        description="The shortest stay; a timer enforces it."
    )
    gain: tuple[tuple[Float32, ...], ...] = Field(description="[state][output], per sample.")


class SystemTables(Record):
    """What a runtime needs beside the claim. Every real number is a float32."""

    regions: tuple[SystemMode, ...] = Field(min_length=1, max_length=MAX_REGIONS)
    plausible_states: tuple[Span, ...] = Field(description="Other predictions are faults.")
    innovation_limits: tuple[Float32, ...] = Field(
        description="[output]: a reading further from its prediction is set aside."
    )


class SystemClaim(Record):
    """What the table promises, for each state."""

    error_bounds: tuple[Float32, ...] = Field(description="Once settled.")
    error_limits: tuple[Float32, ...] = Field(description="At every sample.")
    settling_samples: Count


class SystemEvidence(Record):
    """Of one region's gain."""

    lyapunov: tuple[tuple[Number, ...], ...]
    multipliers: tuple[Number, Number] = Field(description="Of the two Lipschitz constants.")


class SystemProof(Record):
    decay_rate_per_s: Positive = Field(description="Of sqrt(e'Pe), in every region.")
    jump: Annotated[NonNegative, Field(ge=1)] = Field(
        description="A switch multiplies sqrt(e'Pe) by no more."
    )
    regions: tuple[SystemEvidence, ...] = Field(max_length=MAX_REGIONS)


class SystemTable(BaseTable):
    """A switched observer of a user's own model, with its claim and the evidence for it.

    `obsdesign.design` and `load` make one. docs/general-models.md describes every part.

    Parameters
    ----------
    format : str
        Always "obsdesign.gains".
    format_version : int
        Always 1.
    family : str
        Always "system".
    name : str
        The spec's.
    origin : Origin
        How it was made; no part of the proof.
    claim : SystemClaim
        Per state, `error_limits` at every sample and `error_bounds` from `settling_samples` on.
        Only `obsdesign.verify` shows that this is true.
    model : SystemModel
        What the claim is about.
    observer : SystemTables
        What runs: each region's gain, and the guards.
    proof : SystemProof
        The evidence that `obsdesign.verify` checks.

    Raises
    ------
    InputError
        If the parts do not fit together.

    Examples
    --------
    With `table` from `help(obsdesign.lipschitz)`:

    >>> table.family, len(table.claim.error_bounds)
    ('system', 2)
    """

    family: Literal["system"]
    claim: SystemClaim
    model: SystemModel
    observer: SystemTables
    proof: SystemProof

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        model, observer = self.model, self.observer
        states, outputs = len(model.states), len(model.outputs)
        for key, items, count in (
            ("claim.error_bounds", self.claim.error_bounds, states),
            ("claim.error_limits", self.claim.error_limits, states),
            ("observer.plausible_states", observer.plausible_states, states),
            ("observer.innovation_limits", observer.innovation_limits, outputs),
            ("observer.regions", observer.regions, len(model.regions)),
            ("proof.regions", self.proof.regions, len(model.regions)),
        ):
            if len(items) != count:
                raise ValueError(f"{key}: the model needs {count} items here")
        for index, mode in enumerate(observer.regions):
            require_shape(f"observer.regions[{index}].gain", mode.gain, states, outputs)
            lyapunov = self.proof.regions[index].lyapunov
            require_shape(f"proof.regions[{index}].lyapunov", lyapunov, states, states)
        return self

    @property
    def settling_time_s(self) -> float:
        """From when on the claim's `error_bounds` hold."""
        return self.claim.settling_samples * self.model.sample_time_s

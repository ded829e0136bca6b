"""What can happen at a sample. Compiled code uses the plain numbers, and users the enum."""

from enum import IntFlag


class Flag(IntFlag):
    """What happened at a sample, as a sum of bits.

    A flag shows that an assumption failed; the lack of one does not show that they all hold.

    Attributes
    ----------
    PAUSED
        No correction; charge was counted. This alone is no fault.
    BAD_READING
        A voltage or sensor reading is missing or implausible.
    BAD_CURRENT
        The current is missing or implausible, and was taken as zero.
    TIME_STEP
        The elapsed time is outside the certified jitter.
    OUT_OF_LIMITS
        The current or temperature is outside the certified range, or missing.
    CONTRADICTION
        The readings are further from the estimate than the assumptions allow.
    LONG_PAUSE
        Corrections, light loads or full charges have been rarer than the claim assumes.
    UNPROVED
        No bound is proved: an assumption has been broken since the start.

    Examples
    --------
    With `table` from `help(obsdesign)`:

    >>> import obsdesign
    >>> observer = obsdesign.Observer(table, initial_soc=0.5)
    >>> estimate = observer.step(current_a=0.0, voltage_v=float("nan"))
    >>> obsdesign.Flag.BAD_READING in estimate.flags
    True
    """

    PAUSED = 1  # no correction; charge was counted
    BAD_READING = 2  # a voltage or sensor reading is missing or implausible
    BAD_CURRENT = 4  # the current is missing or implausible, and was taken as zero
    TIME_STEP = 8  # the elapsed time is outside the certified jitter
    OUT_OF_LIMITS = 16  # the current or temperature is outside the certified range, or missing
    CONTRADICTION = 32  # the readings are further from the estimate than the assumptions allow
    LONG_PAUSE = 64  # corrections have been rarer than the claim assumes
    UNPROVED = 128  # no bound is proved: an assumption has been broken since the start


PAUSED = Flag.PAUSED.value
BAD_READING = Flag.BAD_READING.value
BAD_CURRENT = Flag.BAD_CURRENT.value
TIME_STEP = Flag.TIME_STEP.value
OUT_OF_LIMITS = Flag.OUT_OF_LIMITS.value
CONTRADICTION = Flag.CONTRADICTION.value
LONG_PAUSE = Flag.LONG_PAUSE.value
UNPROVED = Flag.UNPROVED.value

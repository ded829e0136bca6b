"""The two ways a request can fail, and the warning that it was met only in part or slowly."""


class InputError(Exception):
    """A file or argument is unusable; the message names it and says what to change.

    Examples
    --------
    >>> import obsdesign
    >>> try:
    ...     obsdesign.Tolerances(capacity=5)
    ... except obsdesign.InputError as error:
    ...     print(error)
    Tolerances: capacity: must be below 1 (got 5); if that is per cent, write 0.05.
    """


class NoCertificateError(Exception):
    """The input is valid, but no claim could be proved, or a gain table's claim is refuted.

    Parameters
    ----------
    *args
        The message.
    soc : (float, float), optional
        The stretch of SOC where the design failed, if the failure has a place. It is kept as the
        attribute `soc`.

    Examples
    --------
    With `table` from `help(obsdesign)`:

    >>> import obsdesign
    >>> claim = table.claim.model_copy(update={"soc_error_bound": 0.001})
    >>> try:
    ...     obsdesign.Observer(table.model_copy(update={"claim": claim}))
    ... except obsdesign.NoCertificateError:
    ...     print("A false claim does not run.")
    A false claim does not run.
    """

    def __init__(self, *args: object, soc: tuple[float, float] | None = None) -> None:
        super().__init__(*args)
        self.soc = soc


class InstallationWarning(UserWarning):
    """The installation cannot draw or cannot store compiled code. No result depends on that."""

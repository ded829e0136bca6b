"""The two ways a request can fail, and the warning that it was met only in part or slowly."""


class InputError(Exception):
    """A file or argument is unusable; the message names it and says what to change."""


class NoCertificateError(Exception):
    """The input is valid, but no claim could be proved, or a table's claim is refuted.

    `soc` is the stretch of SOC where the design failed, if the failure has a place.
    """

    def __init__(self, *args: object, soc: tuple[float, float] | None = None) -> None:
        super().__init__(*args)
        self.soc = soc


class InstallationWarning(UserWarning):
    """The installation cannot draw or cannot store compiled code. No result depends on that."""

"""`obsdesign verify`."""

import typer

from obsdesign.cli.console import GainsArgument, JsonOption, print_json
from obsdesign.cli.summary import show_verdict


def verify(gains: GainsArgument, as_json: JsonOption = False) -> None:
    """Check a table's claim exactly, with no solver."""
    from obsdesign.api import actions

    verdict = actions.verify(gains)
    if as_json:
        print_json(verdict.to_dict())
    else:
        show_verdict(verdict)
    raise typer.Exit(0 if verdict.verified else 1)

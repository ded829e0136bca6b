"""`obsdesign stress`."""

from typing import Annotated

import typer

from obsdesign.cli.console import GainsArgument, JsonOption, print_json, progress, say


def stress(
    gains: GainsArgument,
    runs: Annotated[
        int | None, typer.Option(help="How many runs; by default what fits in seconds.")
    ] = None,
    seed: Annotated[int, typer.Option(help="Seed of the random search.")] = 0,
    as_json: JsonOption = False,
) -> None:
    """Search for the worst case under the assumptions, and set it beside the bound."""
    from obsdesign.api import actions
    from obsdesign.api.inputs import load

    table = load(gains)
    verdict = actions.verify(table)
    with progress() as report:
        result = actions.stress(table, runs=runs, seed=seed, progress=report)
    if as_json:
        print_json({**result.to_dict(), "verified": verdict.verified})
    else:
        for line in result.lines():
            say(line)
        if result.broken:
            say("BROKEN: a run contradicted the claim.", "bold red")
        else:
            text = "No run broke the claim. This is evidence; the proof is `obsdesign verify`."
            say(text, "green")
        if not verdict.verified:
            say(verdict.summary, "bold red")
    raise typer.Exit(int(result.broken or not verdict.verified))

"""`obsdesign report`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from obsdesign.cli.console import GainsArgument, complain, progress, say
from obsdesign.cli.reading import with_read_options
from obsdesign.cli.summary import show_claim


@with_read_options()
def report(
    gains: GainsArgument,
    output: Annotated[
        Path | None,
        typer.Option(
            "-o",
            "--output",
            metavar="FILE",
            help="A name ending in .html or .md, or a folder; by default certificate.html beside "
            "a gains.json, and NAME.html beside any other NAME.json.",
        ),
    ] = None,
    stress: Annotated[
        bool, typer.Option("--stress", help="Add a search for the worst case, as evidence.")
    ] = False,
    replay: Annotated[
        list[Path] | None,
        typer.Option(metavar="LOG", help="Add a replay of this log, as evidence; repeatable."),
    ] = None,
    initial_soc: Annotated[
        float | None,
        typer.Option(help="The replays' first estimate; by default from each first row."),
    ] = None,
    options: Any = None,
) -> None:
    """Verify a table and write its certificate, as HTML or as Markdown with SVG figures."""
    from obsdesign.api import reporting

    path = output or gains.parent
    if output is None or output.is_dir() or not (output.suffix or output.exists()):
        path /= "certificate.html" if gains.stem == "gains" else f"{gains.stem}.html"
    with progress() as tell:
        tell("Writing the certificate")
        verdict = reporting.report(
            gains,
            path,
            stress=stress,
            logs=replay or (),
            initial_soc=initial_soc,
            options=options if options.model_fields_set else None,
            progress=tell,
        )
    if verdict.verified:
        show_claim(verdict)
    else:
        say(f"REFUTED  {verdict.table.name}", "bold red")
        if stress or replay:
            complain("Note", "A refuted table gets no stress or replay results.")
        say(verdict.summary)
    say(f"Wrote {path}")
    raise typer.Exit(0 if verdict.verified else 1)

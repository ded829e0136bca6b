"""`obsdesign sample-logs`."""

from typing import Annotated

import typer

from obsdesign.cli.console import FolderOption, say
from obsdesign.core.errors import InputError


def sample_logs(
    output: FolderOption,
    force: Annotated[bool, typer.Option("--force", help="Replace existing files.")] = False,
) -> None:
    """Simulate three cycler logs of an invented cell, to try `fit` and `validate` on."""
    from obsdesign.files.csv_output import csv_output
    from obsdesign.fitting.sample_logs import DRIVES, sample_log

    if output.exists() and not output.is_dir():
        raise InputError(f"{output}: this is a file; -o takes a folder.")
    paths = {drive: output / f"{drive}.csv" for drive in DRIVES}
    for path in paths.values():
        if path.exists() and not (force and path.is_file()):
            fix = "pass --force" if path.is_file() else "remove it"
            raise InputError(f"{path}: it exists already; choose another folder, or {fix}.")
    for drive, path in paths.items():
        log = sample_log(drive)
        with csv_output(path) as append:
            append(log)
        say(f"Wrote {path}: {log['Test Time / s'][-1] / 3600:.1f} h of a simulated cell.")

"""`obsdesign replay` for the families other than the single cell."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from obsdesign.cli.console import complain, progress, say

if TYPE_CHECKING:
    from obsdesign.core.family import Replayed
    from obsdesign.proof.table import BaseTable


def replay_family(table: "BaseTable", log: Path, output: Path, **options: Any) -> None:
    from obsdesign.api import actions
    from obsdesign.files.text import write_atomically

    with progress() as report:
        report(f"Replaying {log.name}")
        result = cast("Replayed", actions.replay(table, log, **options))
        write_atomically(output, result.to_pandas().to_csv(index=False, lineterminator="\n"))
    for note in result.notes:
        complain("Note", note)
    for line in result.lines():
        say(line)
    say(f"Wrote {output}")

"""A sweep's folder: `tables/KEY.json` for each table, and `results/KEY.json` for each outcome."""

import hashlib
import json
import os
from dataclasses import dataclass, field
from pathlib import Path

from obsdesign.api import actions
from obsdesign.api.inputs import from_json
from obsdesign.core.errors import InputError
from obsdesign.files.text import read_text, write_atomically
from obsdesign.sweeps.job import Job, Outcome, Status
from obsdesign.sweeps.values import is_number

_MAX_MEGABYTES = 64
_CLAIM = ("soc_error_bound", "settling_time_s", "initial_soc_error")


@dataclass(frozen=True)
class Result:
    """An outcome that has been checked here; the figures are its verdict's."""

    status: Status
    message: str = ""
    figures: dict[str, float] = field(default_factory=dict)
    path: Path | None = None


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        if os.path.lexists(folder) and not folder.is_dir():
            raise InputError(f"{folder}: this is a file; give a folder for the sweep.")
        try:
            for name in ("tables", "results"):
                (folder / name).mkdir(parents=True, exist_ok=True)
        except (OSError, ValueError) as error:
            raise InputError(f"{folder}: cannot be made ({error}); choose another.") from None

    def _paths(self, job: Job) -> tuple[Path, Path]:
        name = f"{job.key}.json"
        return self.folder / "results" / name, self.folder / "tables" / name

    def has_trace_of(self, job: Job) -> bool:
        return self._paths(job)[0].exists()

    def find(self, job: Job) -> Result | None:
        """The stored result, unless it is missing, damaged, or not this job's."""
        record_path, table_path = self._paths(job)
        try:
            stored = read_text(record_path, max_megabytes=1)
            refusal = json.loads(stored)["refusal"]
            if refusal is None:
                outcome = Outcome("verified", read_text(table_path, max_megabytes=_MAX_MEGABYTES))
            else:
                outcome = Outcome("no certificate", refusal)
        except (InputError, ValueError, LookupError, TypeError, RecursionError):
            return None
        if stored != _record(job, outcome):
            return None
        result = self._check(job, outcome)
        return None if result.status == "failed" else result

    def add(self, job: Job, outcome: Outcome) -> Result:
        """Check an outcome and keep it. A failure is not kept, so the next run tries again."""
        (record_path, table_path), result = self._paths(job), self._check(job, outcome)
        if result.status == "verified":
            write_atomically(table_path, outcome.text)
        elif table_path.is_file():
            table_path.unlink()
        if result.status in ("verified", "no certificate"):
            write_atomically(record_path, _record(job, outcome))
        return result

    def _check(self, job: Job, outcome: Outcome) -> Result:
        """Neither a worker nor the disk is trusted: the proof is checked again."""
        if outcome.status != "verified":
            return Result(outcome.status, str(outcome.text))
        try:
            table, spec = from_json(outcome.text, "its table"), job.spec()
        except InputError as error:
            return Result("failed", f"The worker's answer is damaged: {error}")
        if (table.name, table.model) != (spec.name, spec.model):
            return Result("failed", "The worker's table is of another model.")
        verdict = actions.verify(table)
        if not verdict.verified:
            return Result("failed", f"The worker's table is refuted: {verdict.failures[0]}.")
        figures = {name: getattr(verdict, name) for name in _CLAIM} | verdict.figures()
        for state, bound in figures.get("error_bounds", {}).items():  # of a general model
            figures[f"error_bounds.{state}"] = bound
        numbers = {name: float(value) for name, value in figures.items() if is_number(value)}
        unbounded = verdict.soc_error_bound is None
        return Result(
            "verified", verdict.summary if unbounded else "", numbers, self._paths(job)[1]
        )


def _record(job: Job, outcome: Outcome) -> str:
    """The hash ties the outcome to its job, so that a changed or misplaced file shows."""
    digest = hashlib.sha256(json.dumps([job.text, *outcome]).encode()).hexdigest()
    refusal = None if outcome.status == "verified" else outcome.text
    return json.dumps({"refusal": refusal, "sha256": digest}) + "\n"

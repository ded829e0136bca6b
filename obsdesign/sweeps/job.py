"""One design as text that needs no file system, and its outcome."""

import hashlib
import json
import tempfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self, TypeAlias

from obsdesign.api import actions, families
from obsdesign.core.errors import InputError, NoCertificateError
from obsdesign.core.records import Record, parse
from obsdesign.files.text import read_text
from obsdesign.version import __version__

Status: TypeAlias = Literal["verified", "no certificate", "invalid", "failed"]


class Outcome(NamedTuple):
    """`text` is the table's JSON if it is verified, and otherwise the reason."""

    status: Status
    text: str


@dataclass(frozen=True)
class Job:
    """`text` is one line of JSON with all that decides the table."""

    text: str

    @classmethod
    def of(cls, spec: Record) -> Self:
        files: dict[str, str] = {}

        def attach(path: Path) -> str:
            """Curves are in the spec already; a file that it only names goes along."""
            name = f"{len(files)}/{path.name}"
            files[name] = read_text(path, max_megabytes=64)
            return name

        data = json.loads(json.dumps(spec.model_dump(), default=attach))
        head = {"version": __version__, "family": families.of_spec(spec).name}
        return cls(json.dumps({**head, "spec": data, "files": files}, separators=(",", ":")))

    @cached_property
    def key(self) -> str:
        return hashlib.sha256(self.text.encode()).hexdigest()[:24]

    def spec(self, folder: Path = Path()) -> Any:
        job = json.loads(self.text)
        kind = families.named(job["family"]).spec_class()
        return parse(kind, job["spec"], kind.__name__, {"folder": folder})

    def run(self) -> Outcome:
        job = json.loads(self.text)
        if job["version"] != __version__:
            return Outcome(
                "failed",
                f"The worker has obsdesign {__version__}; install {job['version']} there too.",
            )
        if not job["files"]:
            return self._design(Path())
        with tempfile.TemporaryDirectory() as folder:
            for name, content in job["files"].items():
                Path(folder, name).parent.mkdir()
                Path(folder, name).write_text(content, encoding="utf-8")
            status, text = self._design(Path(folder))
        # A message names the user's file, not this copy of it.
        for name in job["files"] if status != "verified" else ():
            text = text.replace(str(Path(folder, name)), Path(name).name)
        return Outcome(status, text)

    def _design(self, folder: Path) -> Outcome:
        try:
            return Outcome("verified", actions.design(self.spec(folder)).to_json())
        except NoCertificateError as error:
            return Outcome("no certificate", str(error))
        except InputError as error:
            return Outcome("invalid", str(error))
        except Exception as error:
            return Outcome("failed", f"The design raised {type(error).__name__}: {error}")

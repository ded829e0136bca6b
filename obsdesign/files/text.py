"""Text in any common encoding, and writes that never leave half a file."""

import codecs
import os
import re
import tomllib
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from obsdesign.core.errors import InputError
from obsdesign.core.limits import MAX_NESTING, MAX_VALUES, require_at_most

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TOML_SLIPS = {
    r"^\s*```": "remove the lines of backticks around it",
    r"[\xa0\u2009\u200b\u202f]": "that line has a no-break or invisible space; type it again",
    r"[\u2018\u2019\u201c-\u201e]": "that line has curly quotes; type straight ones",
    r"[\u2013\u2212]": "that line has a dash for a minus; type a hyphen",
    r"=\s*-?\d+,\d+\s*($|#)": "write that number with a decimal point",
    r'=\s*"[^"]*\\': "write that path with / for each backslash",
}
_TOML_KEY_PART = r"""(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')"""
_LONG_TOML_KEY = re.compile(
    rf"(?:^|[\[{{,])[ \t]*+(?:{_TOML_KEY_PART}[ \t]*+\.[ \t]*+){{{2 * MAX_NESTING}}}", re.MULTILINE
)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Explain why the system cannot open or read `path`."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder; give the path of a file.")
        yield
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the path.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({error}).") from None


def read_text(path: Path, *, max_megabytes: int) -> str:
    """Return the text of a JSON or TOML file in Unicode, with Unix line ends."""
    with reading(path), path.open("rb") as stream:
        raw = stream.read(max_megabytes * 2**20 + 1)
    if len(raw) > max_megabytes * 2**20:
        raise InputError(f"{path}: larger than the limit of {max_megabytes} MB; split or thin it.")
    try:
        text = raw.decode(_marked_encoding(raw) or "utf-8")
    except UnicodeDecodeError:
        text = None
    if text is None or "\0" in text:
        raise InputError(f"{path}: not a text file, or not Unicode; save it as UTF-8 text.")
    _require_modest_text(path, text)
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _require_modest_text(source: object, text: str) -> None:
    """A parser spends a hundred times the text's size on tiny values, and more on long keys."""
    values = sum(map(text.count, ",[{="))
    require_at_most(source, values, MAX_VALUES, "values", "thin its tables")
    if not text.lstrip().startswith("{") and _LONG_TOML_KEY.search(text):
        require_at_most(source, 2 * MAX_NESTING, MAX_NESTING, "levels of nesting", "flatten it")


def _marked_encoding(raw: bytes) -> str | None:
    for mark, name in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return name
    if b"\0" in raw[:2]:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return None


def guess_encoding(start: bytes, stated: str | None = None) -> str:
    """Windows-1252 stands for all that is not Unicode: safe only where just numbers are kept."""
    has_mark = start.startswith(tuple(mark for mark, _ in _BYTE_ORDER_MARKS))
    if stated and not has_mark:
        return stated
    if marked := _marked_encoding(start):
        return marked
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, max_megabytes=16)
    if not text.strip():
        raise InputError(f"{path}: it is empty; `obsdesign init` writes a design file to fill.")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}; {_toml_fix(text, error)}.") from None


def _toml_fix(text: str, error: Exception) -> str:
    """What editors, chats and other languages put in the faulty line."""
    number = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(number[1]) - 1][:1000] if number else ""
    for pattern, fix in _TOML_SLIPS.items():
        if re.search(pattern, line):
            return fix
    return "give a design file, such as `obsdesign init` writes"


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace `path` in one step, so that a reader sees the old file or the new one."""
    with replacing(path) as stream:
        stream.write(content.encode() if isinstance(content, str) else content)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A stream whose content replaces `path` in one step, if the block ends without an error."""
    scratch = path.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is a folder or a device; give the path of a file.")
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with scratch.open("xb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}); choose another place."
        ) from None

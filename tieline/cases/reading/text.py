"""The one decoder of text files, and a writer that overwrites nothing."""

import codecs
import re
from collections.abc import Mapping
from pathlib import Path

from tieline.common.errors import InputError, Problem
from tieline.common.thresholds import MAX_FILE_BYTES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROLS = [chr(code) for code in (*range(9), *range(14, 26))]
CODE_PAGE_FIX = "If that looks wrong, save it as UTF-8."
_SAVE_AS_UTF8 = "Save it as UTF-8 text."


def read_text(path: Path, max_bytes: int = MAX_FILE_BYTES) -> str:
    """The text of a file, with `\\n` line ends and no byte-order mark."""
    return read_noted_text(path, max_bytes)[0]


def read_noted_text(path: Path, max_bytes: int = MAX_FILE_BYTES) -> tuple[str, list[Problem]]:
    """The text of a file, and a note if its code page had to be assumed."""
    data = read_bytes(path, max_bytes)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked_utf16(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding not in (None, "utf-8"):
            cause = f"it is binary, or damaged {error.encoding.upper()} text"
            raise InputError(Problem(cause, str(path), f"byte {error.start}", _SAVE_AS_UTF8)) from None
        text = data.decode("utf-8", "surrogateescape")
    if any(control in text for control in _CONTROLS):
        raise InputError(Problem("it is a binary file, not text", str(path), fix=_SAVE_AS_UTF8))
    text = text.lstrip("\ufeff").rstrip("\x1a")  # DOS tools end a file with Ctrl-Z
    if "\r" in text:
        text = re.sub(r"\r\r\n|\r\n?", "\n", text)
    if not text.isascii() and (word := re.search(r"[\udc80-\udcff][\w\udc80-\udcff]{0,20}", text)):
        line = text.count("\n", 0, word.start()) + 1
        cause = f"it is not UTF-8, so it was read as Windows-1252, which gives '{_windows_1252(word[0])}'"
        return _windows_1252(text), [Problem(cause, str(path), f"line {line}", CODE_PAGE_FIX)]
    return text, []


def read_bytes(path: Path, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    """The content of a file, or of a pipe, if it is within the limit."""
    try:
        if path.is_dir():
            raise InputError(Problem("it is a folder, not a file", str(path)))
        if path.stat().st_size <= max_bytes:
            pieces, size = [], 0
            with path.open("rb") as stream:
                while size <= max_bytes and (piece := stream.read(1 << 24)):
                    pieces.append(piece)
                    size += len(piece)
            if size <= max_bytes:
                return b"".join(pieces)
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(Problem("there is no such file", str(path))) from None
    except (OSError, ValueError) as error:
        raise InputError(Problem(f"it cannot be read: {getattr(error, 'strerror', error)}", str(path))) from None
    raise InputError(Problem(f"it is larger than the limit of {max_bytes:,} bytes", str(path)))


def write_new(texts: Mapping[Path, str]) -> None:
    """Write each text as UTF-8, or none of them if any of the files exists."""
    try:
        if taken := [path for path in texts if path.exists()]:
            fix = "Remove it, or write somewhere else."
            raise InputError(*(Problem("it already exists", str(path), fix=fix) for path in taken))
        for path, text in texts.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("x", encoding="utf-8", newline="") as stream:
                stream.write(text)
    except OSError as error:
        raise InputError(Problem(f"it cannot be written: {error.strerror}", str(error.filename or ""))) from None


def _unmarked_utf16(data: bytes) -> str | None:
    """Mostly Latin text in UTF-16 has a zero in every other byte."""
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) / 4:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _windows_1252(text: str) -> str:
    """The bytes that were not UTF-8 as letters. The five unassigned ones are Latin-1, as in browsers."""
    letters = {0xDC00 + code: bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(128, 256)}
    return text.translate(letters)

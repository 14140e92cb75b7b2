"""The text of a file, as people and programs save it, and what is said about the file."""

import codecs
import os
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from markopula.codegen.errors import LimitError, MarkopulaError, ModelError, warn

from ..symbolic.parsing import shown

MIB = 1 << 20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_MOST_LISTED = 8


@contextmanager
def reading(name: str | os.PathLike[str]) -> Iterator[list[str]]:
    """Puts the file's name before any error, and reports the list of what is left out."""
    left_out: list[str] = []
    try:
        yield left_out
    except MarkopulaError as error:
        raise type(error)(f"{os.fspath(name)}: {error}") from None
    if left_out:
        more = f"; and {len(left_out) - _MOST_LISTED} more" * (len(left_out) > _MOST_LISTED)
        warn(f"{os.fspath(name)}: left out {'; '.join(left_out[:_MOST_LISTED])}{more}")


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise ModelError(f"cannot read the file: {error.strerror}") from None
    if len(data) > limit:
        raise LimitError(f"this kind of file is at most {limit // MIB} MiB")
    return data


def read_text(path: Path, limit: int, encoding: str | None) -> str:
    """The text, with plain line ends and spaces, and without a byte-order mark."""
    return decoded(read_bytes(path, limit), path.name, encoding)


def decoded(data: bytes, file_name: str, encoding: str | None) -> str:
    encoding = encoding or next(
        (name for mark, name in _MARKS.items() if data.startswith(mark)), None
    )
    if encoding is None and data.count(0) > len(data) / 4:
        encoding = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise ModelError(f"unknown encoding {shown(encoding)}") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if encoding:
            raise ModelError(
                f"line {line} is not valid {encoding}; give another encoding="
            ) from None
        warn(
            f"line {line} of {file_name} is not UTF-8, so it is read as Windows-1252; "
            "if names look wrong, give encoding="
        )
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ModelError("the file is not text; save it as UTF-8 text or xlsx, or give encoding=")
    if not text.isascii():
        text = re.sub("[\ufeff\u200b]", "", unicodedata.normalize("NFC", text))
        text = re.sub("[\xa0\u2009\u202f]", " ", text)
    text = text.replace("\x1a", "")
    return re.sub("\r+\n?", "\n", text) if "\r" in text else text

"""The text of a file, as people and programs save it, and errors and warnings about the file."""

import math
import os
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from markopula.codegen.errors import LimitError, MarkopulaError, ModelError, warn

from ..symbolic.parsing import shown

MIB = 1 << 20
# A table has too few words to tell one code page from another, so only the commonest is tried.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_MOST_LISTED = 8


@contextmanager
def reading(name: str | os.PathLike[str]) -> Iterator[list[str]]:
    """A context that puts the file's name before errors, and warns of what its list leaves out."""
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
    from charset_normalizer import from_bytes

    if encoding is None:
        # Figures and signs look like a mess to the library, so it has no threshold for that.
        matches = from_bytes(data, threshold=math.inf, cp_isolation=_ENCODINGS)
        best = max(
            matches, key=lambda x: x.encoding == "utf_8" and x.multi_byte_usage, default=None
        )
        if (encoding := best.encoding if best else "utf_8") == "cp1252":
            warn(f"{file_name} is read as Windows-1252; if names look wrong, give encoding=")
    try:
        text = data.decode(encoding)
    except LookupError:
        raise ModelError(f"unknown encoding {shown(encoding)}") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ModelError(f"line {line} is not valid {encoding}; give another encoding=") from None
    if "\0" in text:
        raise ModelError("the file is not text; save it as UTF-8 text or xlsx, or give encoding=")
    if not text.isascii():
        text = re.sub("[\ufeff\u200b]", "", unicodedata.normalize("NFC", text))
        text = re.sub("[\x85\xa0\u2009\u2028\u2029\u202f]", " ", text)
        text = re.sub("(?<=[0-9])\u2019(?=[0-9])", "'", text)
    for control in "\v\f\x1a\x1c\x1d\x1e":
        text = text.replace(control, " ") if control in text else text
    return re.sub("\r+\n?", "\n", text) if "\r" in text else text

"""Users' text as LaTeX that prints it, and never runs it."""

import unicodedata
from collections.abc import Iterable
from typing import Any

_SPECIAL = {
    **{character: "\\" + character for character in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "[": "{[}",
    "]": "{]}",
    "-": "-{}",
    "\N{RIGHT SINGLE QUOTATION MARK}": "'",
    "\N{EN DASH}": "--{}",
    **dict(
        zip(
            "ßøØłŁæÆœŒ",
            (rf"\{name}{{}}" for name in ("ss", "o", "O", "l", "L", "ae", "AE", "oe", "OE")),
            strict=True,
        )
    ),
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_GREEK = """
    alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau
    upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega
"""
GREEK = frozenset(_GREEK.split())


def greek_name(character: str) -> str | None:
    """The name of a Greek letter's command."""
    words = unicodedata.name(character, "").lower().replace("lamda", "lambda").split()
    if words[:1] != ["greek"] or len(words) != 4:
        return None
    name = words[-1].capitalize() if words[1] == "capital" else words[-1]
    return name if name in GREEK else None


def escape(text: str) -> str:
    """The text for text mode, in ASCII. A character that pdflatex lacks prints as its code."""
    return "".join(map(_character, unicodedata.normalize("NFC", text)))


def _character(character: str) -> str:
    if character in _SPECIAL:
        return _SPECIAL[character]
    if character.isspace():
        return " "
    if character.isascii() and character.isprintable():
        return character
    if name := greek_name(character):
        return rf"\ensuremath{{\{name}}}"
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return rf"\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"(U+{ord(character):04X})"


def listed(items: Iterable[Any], word: str = "and") -> str:
    *most, last = map(str, items)
    return f"{', '.join(most)} {word} {last}" if most else last

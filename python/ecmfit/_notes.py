"""The warnings that a result carries."""

from typing import NamedTuple


class _Pair(NamedTuple):
    code: str
    message: str


class Note(_Pair):
    """A warning, as a pair: a stable code for programs, and a sentence for people."""

    level: str = "warning"
    """`note` if it says what was done, and `warning` if it puts the result in doubt."""

    @classmethod
    def of_level(cls, code: str, message: str, level: str) -> "Note":
        note = cls(code, message)
        note.level = level
        return note

"""Notes that hold their ways out as data, so that Python and the command line each spell them."""

import shlex
from collections.abc import Iterable, Mapping
from typing import Self


class Remedy:
    """A way out of a doubt or an error.

    ``Remedy(blanks="absent")`` reads ``blanks='absent'`` in Python and ``--blanks absent`` on the
    command line. An option whose value is the user's to choose is ``Remedy(sheet=...)``. Where a
    side has other words for it, give those first: ``Remedy("drop_items()", drop=...)``, or
    ``Remedy("fit_cox()", "ranksurv cox")``.
    """

    def __init__(self, python: str = "", command: str = "", /, **options: object) -> None:
        self.options = options
        self.python = python or ", ".join(
            f"{name}={'' if value is ... else repr(_plain(value))}"
            for name, value in options.items()
        )
        self.command = command or flags_for(options) or self.python

    def __str__(self) -> str:
        return self.python


class Note(str):
    """Text in Python's spelling, which remembers its `parts`. Adding text to it keeps them.

    Attributes
    ----------
    discreet : str or None
        What a page that will be sent on says instead, if this names a respondent or quotes a cell.
    """

    parts: tuple[str | Remedy, ...]
    discreet: str | None

    def __new__(cls, *parts: str | Remedy, discreet: str | None = None) -> Self:
        note = super().__new__(cls, "".join(map(str, parts)))
        note.parts = tuple(each for part in parts for each in getattr(part, "parts", [part]))
        note.discreet = discreet
        return note

    def __add__(self, other: str) -> "Note":
        return Note(self, other)

    def __radd__(self, other: str) -> "Note":
        return Note(other, self)

    @property
    def remedies(self) -> list[Remedy]:
        """The ways out that it offers."""
        return [part for part in self.parts if isinstance(part, Remedy)]


class Change(Note):
    """Says how the rankings were changed, which a report's method must repeat."""


class Exclusion(Note):
    """Says what was left out or kept, in words that can follow "We" in a report's method."""


class SetAside(Exclusion):
    """Says that whole rankings could not be used."""


def joined(notes: Iterable[str], separator: str = " ") -> Note:
    """Join texts as ``str.join`` does, skipping empty ones and keeping their remedies."""
    return Note(*[part for note in notes if note for part in (separator, note)][1:])


def for_command_line(text: str) -> str:
    """Spell a note's remedies as flags."""
    parts = getattr(text, "parts", [text])
    return "".join(part.command if isinstance(part, Remedy) else part for part in parts)


def flags_for(options: Mapping[str, object]) -> str:
    """Spell keyword arguments as flags. None is left out, and False is ``--no-...``."""
    return " ".join(_flag(name, value) for name, value in options.items() if value is not None)


def _flag(name: str, value: object) -> str:
    flag = f"--{'no-' * (value is False)}{name.replace('_', '-')}"
    if isinstance(value, bool) or value is ...:
        return flag
    if isinstance(value, Mapping):
        value = [f"{key}={each}" for key, each in value.items()]
    return shlex.join([flag, *map(str, value if isinstance(value, list | tuple) else [value])])


def _plain(value: object) -> object:
    """Show NumPy's scalars as Python's."""
    if isinstance(value, list):
        return [_plain(each) for each in value]
    return value.item() if hasattr(value, "item") else value

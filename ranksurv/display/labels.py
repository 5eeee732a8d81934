"""Users' names, made fit to show: in order, less a shared start, wrapped, and in their script."""

import re
import textwrap
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache
from itertools import takewhile

import numpy as np
import pandas as pd

from ranksurv.display.document import printable

SHORTEST_LIFTED = 12  # characters, unless they end in a mark such as a colon
MOST_LINES = 3
NUMERAL = re.compile(r"(\d{1,15})")


def common_start(texts: Sequence[str]) -> str:
    return "".join(each[0] for each in takewhile(lambda each: len(set(each)) == 1, zip(*texts)))


def in_natural_order(table: pd.DataFrame) -> pd.DataFrame:
    """Put "Item 2" before "Item 10". Rows trade places only with those of the same words."""
    parts = [NUMERAL.split(str(label)) for label in table.index]  # words, numeral, words, ...
    alike = defaultdict(list)
    for row, each in enumerate(parts):
        alike[tuple(each[::2])].append(row)
    order = np.arange(len(table))
    for rows in alike.values():
        if rows == sorted(rows, key=lambda row: parts[row][1::2]):  # any other order is the user's
            order[rows] = sorted(rows, key=lambda row: [int(n) for n in parts[row][1::2]])
    return table.iloc[order]


def lifted(labels: Iterable[object]) -> tuple[str, list[str]]:
    """Give the words with which all the labels start, and the labels without them."""
    texts = [printable(label) for label in labels]
    start = common_start(texts) if len(texts) > 1 else ""
    cuts = [match.end() for match in re.finditer(r": | - |\? ", start)]
    cuts = cuts or [
        match.end() for match in re.finditer(" ", start) if match.end() >= SHORTEST_LIFTED
    ]
    for cut in reversed(cuts):
        rests = [text[cut:] for text in texts]
        if all(len(rest) > 2 and not rest.isdecimal() for rest in rests):
            return start[:cut].strip(), rests
    return "", texts


def wrapped(labels: Iterable[object], width: int = 32, lines: int = MOST_LINES) -> list[str]:
    """Wrap labels, and cut the middle of very long ones if that leaves them all different."""
    texts, half = [printable(label) for label in labels], lines * width // 2 - 4
    cut = [
        text if len(text) <= 2 * half + 3 else f"{text[:half]}...{text[-half:]}" for text in texts
    ]
    uses = Counter(cut)
    kept = (short if uses[short] == 1 else text for short, text in zip(cut, texts))
    return [
        textwrap.fill(text, width // 2 if _is_wide(text) else width).replace("$", r"\$")
        for text in kept
    ]


def _is_wide(text: str) -> bool:
    return 2 * sum(unicodedata.east_asian_width(character) == "W" for character in text) > len(text)


@cache
def fallback_fonts(characters: frozenset[str]) -> tuple[str, ...]:
    """Name installed fonts that have the characters which Matplotlib's own lacks."""
    from matplotlib import font_manager

    def lacked_by(path: str, wanted: frozenset[str]) -> frozenset[str]:
        font = font_manager.get_font(path)
        return frozenset(each for each in wanted if not font.get_char_index(ord(each)))

    missing = lacked_by(font_manager.findfont("DejaVu Sans"), characters)
    names: list[str] = []
    for path in sorted(font_manager.findSystemFonts()) if missing else []:
        with suppress(OSError, RuntimeError):  # a font that FreeType cannot scale
            if len(left := lacked_by(path, missing)) < len(missing):
                font_manager.fontManager.addfont(path)
                missing, names = left, [*names, font_manager.get_font(path).family_name]
    return tuple(names)


def without_python(factor: str) -> str:
    """Write an expression of a formula as a paper would. A column's name stays as it is."""
    if not re.fullmatch(r"[\w.]+\(.*\)", factor):
        return factor
    return re.sub(r"\bnp\.|`", "", re.sub(r"^I\((.*)\)$", r"\1", factor)).replace(" ** ", "^")

"""From bytes to text."""

import codecs
import re
import unicodedata

from ranksurv.core.errors import InputError
from ranksurv.core.messages import Note, Remedy

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
WESTERN = ["cp1252", "mac_roman", "cp850", "cp1250"]
PUNCTUATION = "\u00a0\u2013\u2014\u2018\u2019\u201c\u201d\u20ac\u00a3\u00b0\u00bf\u00a1"
CONTROL = [chr(code) for code in (*range(0x09), *range(0x0E, 0x1B))]
STRAY_CONTROLS = 0.002  # of the characters, as in text taken from a PDF; binary data has a tenth
# First bytes of the everyday characters: Hangul, and the first level of Chinese. Korean bytes are
# nearly always valid Chinese too, so Korean is tried first and must fit better.
EVERYDAY_LEADS = {"cp949": (range(0xB0, 0xC9), 0.98), "gb18030": (range(0xB0, 0xD8), 0.9)}
PUNCTUATION_LEADS = range(0xA1, 0xA4)
LONGEST_CUT_CHARACTER = 3  # bytes
GUESSED_FROM = 1_000_000  # bytes
RUN_OF_ANOTHER_SCRIPT = 2.2  # accents come singly, or in pairs at most


def decode(data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """Decode a text file, with a note if the encoding had to be guessed."""
    known = encoding or _evident(data)
    used = known or _guess(data)
    try:
        text = data.decode(used)
    except (LookupError, TypeError):
        raise InputError(
            f"The encoding {encoding!r} is not known. Try 'utf-8' or 'cp1252'."
        ) from None
    except UnicodeError as error:
        start = getattr(error, "start", 0)
        line = data[:start].count(b"\n") + 1
        is_at_end = start >= len(data) - LONGEST_CUT_CHARACTER
        cut = "is cut off in" if is_at_end else f"is not valid {used} in"
        raise InputError(
            f"It {cut} line {line}. Save it again as UTF-8, or pass ", Remedy(encoding=...), "."
        ) from None
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    _refuse_binary(text)
    if known or text.isascii():
        return text, []
    at = re.search(r"[^\x00-\x7f]", text).start()  # type: ignore[union-attr]
    example = text[max(at - 8, 0) : at + 4]
    note = f"Not UTF-8, so read as {used}"
    return text, [
        Note(
            f"{note}, as in {example!r}. If wrong, pass ",
            Remedy(encoding=...),
            ".",
            discreet=f"{note}.",
        )
    ]


def _refuse_binary(text: str) -> None:
    # The parser would stop at a zero byte anywhere; other control characters show near the start.
    start = text[:GUESSED_FROM]
    n_controls = sum(start.count(each) for each in CONTROL if each in start)
    if "\0" in text or n_controls > STRAY_CONTROLS * len(start):
        found = [at for at in map(text.find, CONTROL) if at >= 0]
        line = text.count("\n", 0, min(found)) + 1
        raise InputError(f"It has binary data in line {line}, so it is damaged or not a table.")


def _evident(data: bytes) -> str | None:
    for mark, encoding in MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    for encoding, zeros, rest in (
        ("utf-16-le", head[1::2], head[::2]),
        ("utf-16-be", head[::2], head[1::2]),
    ):
        if zeros.count(0) > len(zeros) / 3 and rest.count(0) <= len(rest) / 20:
            return encoding
    if data.isascii() or b"\0" in head:
        return "latin-1"  # binary data then shows as control characters
    lenient = data.decode("utf-8", "replace")
    n_bad = lenient.count("\ufffd")
    is_cut = n_bad == 1 and lenient.endswith("\ufffd") and data[-1] >= 0xC2 and data[-1] < 0xC6
    accents = len(re.findall(r"[a-z][\u00c0-\u00ff]", lenient))
    # Reading a mix of UTF-8 and a code page as the code page would split items in two.
    mostly = len(lenient) - len(lenient.encode("ascii", "ignore")) >= 2 * n_bad
    return "utf-8" if mostly or accents or is_cut else None


def _guess(data: bytes) -> str:
    """Choose a code page. Detectors are unreliable on a few names, so those are scored here."""
    data = data[:GUESSED_FROM]
    runs = re.findall(rb"[\x80-\xff]+", data)
    if runs and sum(map(len, runs)) > RUN_OF_ANOTHER_SCRIPT * len(runs):
        from charset_normalizer import from_bytes

        if east_asian := _korean_or_chinese(runs):
            return east_asian
        if match := from_bytes(data).best():
            return match.encoding
    high = bytes(sorted(set(b"".join(runs))))
    inside_words = bytes(set(b"".join(re.findall(rb"[a-z]([\x80-\xff])", data))))

    def oddness(encoding: str) -> tuple[int, int]:
        characters = high.decode(encoding, "replace")
        odd = [c for c in characters if not (c in PUNCTUATION or _is_common_letter(c))]
        stray_capitals = [c for c in inside_words.decode(encoding, "replace") if c.isupper()]
        return characters.count("\ufffd"), len(odd) + len(stray_capitals)

    return min(WESTERN, key=oddness)


def _korean_or_chinese(runs: list[bytes]) -> str | None:
    in_pairs = [run for run in runs if len(run) % 2 == 0]
    leads = [lead for run in in_pairs for lead in run[::2] if lead not in PUNCTUATION_LEADS]
    n_characters = len(leads) + sum(len(run) for run in runs if len(run) % 2) / 2
    for encoding, (everyday, least_share) in EVERYDAY_LEADS.items():
        if sum(lead in everyday for lead in leads) > least_share * n_characters:
            return encoding
    return None


def _is_common_letter(character: str) -> bool:
    is_small = (
        unicodedata.category(character) == "Ll" and character not in "\u017e\u0161\u0192\u00b5"
    )
    return is_small or character in "\u00c4\u00d6\u00dc\u00c9\u00c5\u00d8\u00c6\u00d1\u00c7\u00c1"

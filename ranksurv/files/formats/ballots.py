"""The formats made for ballots: PrefLib's, current and before 2022, and BLT."""

import csv
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import chain, takewhile
from typing import NamedTuple

from ranksurv.core.errors import InputError, listing
from ranksurv.core.messages import Exclusion
from ranksurv.files.limits import check_limit
from ranksurv.files.table import tidy

Line = tuple[int, str]  # its number in the file, and its text
NUMBER = r"[0-9]{1,15}"

DATA_TYPES = ("soc", "soi", "toc", "toi", "cat")
PLACE = re.compile(rf"\{{(?:{NUMBER}(?:,{NUMBER})*)?\}}|{NUMBER}")
ORDER = re.compile(rf"({NUMBER})(?:[:,]((?:(?:{PLACE.pattern})(?:,|$))*))?")

BLT_FIRST_LINE = re.compile(
    r"\s*(?:#[^\n]*\n\s*)*([0-9]{1,6})[ \t,]+[0-9]{1,6}[ \t,]*(?:#[^\n]*)?\n"
)
NUMBERED_NAME = re.compile(r'"?Candidate [0-9]+"?,')
BLT_PLACE = re.compile(rf"{NUMBER}(?:={NUMBER})*|-")
ENDING_SEARCHED = 100_000  # characters, which is room for any list of candidates


@dataclass(frozen=True)
class CountedOrders:
    """Each order is a list of places, each place a list of keys of `names`."""

    format: str
    names: dict[int, str]
    counts: list[int] = field(default_factory=list)
    orders: list[list[list[int]]] = field(default_factory=list)
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        check_limit(len(self.names), "items")
        if twice := [name for name, n in Counter(self.names.values()).items() if n > 1]:
            raise InputError(f"More than one alternative is called {listing(twice)}. Rename one.")

    def add(self, line_number: int, count: int, order: list[list[int]]) -> None:
        """Append the order of one line."""
        for code in chain(*order):
            if code not in self.names:
                raise InputError(f"Line {line_number} lists {code}, which the file does not name.")
        self.counts.append(count)
        self.orders.append(order)

    def noting(self, notes: Iterable[str]) -> "CountedOrders":
        return replace(self, notes=(*self.notes, *notes))


def filled_lines(text: str) -> list[Line]:
    """Number the lines that are not empty."""
    lines = [(k, line.strip()) for k, line in enumerate(text.split("\n"), 1) if line.strip()]
    if not lines:
        raise InputError("It is empty.")
    return lines


class Header(NamedTuple):
    """What the file says of itself, and the lines that follow."""

    names: dict[int, str]
    n_voters: int | None
    n_orders: int | None
    categories: list[str]
    body: list[Line]


def is_preflib(text: str, suffix: str) -> bool:
    """Recognise the format by its name or its header."""
    is_old = re.match(r"\s*[0-9]+ *\n *1 *,[^\n]*\n *2 *,", text)
    return suffix.lower()[1:] in DATA_TYPES or "# ALTERNATIVE NAME" in text[:5000] or bool(is_old)


def read_preflib(text: str) -> CountedOrders:
    """Read the orders with their counts, checking them against the totals in the header."""
    lines = filled_lines(text)
    header = _new_header(lines) if lines[0][1].startswith("#") else _old_header(lines)
    orders = CountedOrders("PrefLib", header.names)
    for number, line in header.body:
        match = ORDER.fullmatch(re.sub(r"\s*([,:{}])\s*", r"\1", line))
        if not match:
            raise InputError(f"Line {number} is not a count and an order, such as '12: 3,{{1,2}}'.")
        places = [list(map(int, re.findall(NUMBER, tie))) for tie in PLACE.findall(match[2] or "")]
        orders.add(number, int(match[1]), places)
    _check_totals(header, orders.counts)
    if header.categories:
        ranked = f"The categories are taken as best first: {listing(header.categories)}."
        return orders.noting([f"{ranked} Items in one category are tied."])
    return orders


def _check_totals(header: Header, counts: list[int]) -> None:
    """Some files repeat an order on several lines, so only too few lines is a fault."""
    if header.n_voters not in (None, sum(counts)):
        promised, found = f"{header.n_voters:,} voters", sum(counts)
    elif header.n_orders is not None and header.n_orders > len(counts):
        promised, found = f"{header.n_orders:,} orders", len(counts)
    else:
        return
    raise InputError(
        f"The header promises {promised}, but there are {found:,}. The file is cut off, or was "
        "edited without its header."
    )


def _new_header(lines: list[Line]) -> Header:
    pairs = (line[1:].partition(":") for _, line in lines if line.startswith("#"))
    fields = {tidy(key).upper(): tidy(value) for key, _, value in pairs}
    if fields.get("DATA TYPE", "soc").lower() not in DATA_TYPES:
        raise InputError(f"It holds PrefLib data of type {fields['DATA TYPE']!r}, not orders.")

    def stated(key: str) -> int | None:
        return int(fields[key]) if re.fullmatch(r"[0-9]{1,18}", fields.get(key, "")) else None

    def named(kind: str) -> dict[int, str]:
        found = ((re.fullmatch(rf"{kind} NAME ({NUMBER})", key), v) for key, v in fields.items())
        return {int(match[1]): name or match[1] for match, name in found if match}

    check_limit(stated("NUMBER ALTERNATIVES") or 0, "items")
    names = named("ALTERNATIVE")
    if not names or stated("NUMBER ALTERNATIVES") not in (None, len(names)):
        raise InputError("Its header lacks some '# ALTERNATIVE NAME' lines. It may be cut off.")
    return Header(
        names,
        stated("NUMBER VOTERS"),
        stated("NUMBER UNIQUE ORDERS") or stated("NUMBER UNIQUE PREFERENCES"),
        list(named("CATEGORY").values()),
        [line for line in lines if not line[1].startswith("#")],
    )


def _old_header(lines: list[Line]) -> Header:
    def fields(k: int, pattern: str, what: str) -> tuple[str, ...]:
        if k >= len(lines):
            raise InputError(f"It is cut off after line {lines[-1][0]}, inside the PrefLib header.")
        if not (match := re.fullmatch(pattern, lines[k][1])):
            raise InputError(f"Line {lines[k][0]} should hold {what}, as in a PrefLib file.")
        return match.groups()

    n = int(fields(0, f"({NUMBER})", "the number of alternatives")[0])
    check_limit(n, "items")
    named = (fields(k, rf"({NUMBER}) *,(.*)", "a number and a name") for k in range(1, n + 1))
    names = {int(code): tidy(name) or code for code, name in named}
    _, votes, orders = fields(n + 1, " *, *".join([f"({NUMBER})"] * 3), "three totals")
    return Header(names, int(votes), int(orders), [], lines[n + 2 :])


def is_blt(text: str, suffix: str) -> bool:
    """Recognise the format by its name, or by its first line and the start of its names."""
    if suffix.lower() == ".blt":
        return True
    names_start = rf"\n(?:0[ ,]*\n+[^0-9\n]|{NUMBERED_NAME.pattern})"
    return bool(BLT_FIRST_LINE.match(text) and re.search(names_start, text[-ENDING_SEARCHED:]))


def read_blt(text: str) -> CountedOrders:
    """Read the ballots, leaving out withdrawn candidates."""
    if not (first := BLT_FIRST_LINE.match(text)):
        raise InputError("Its first line should count the candidates and seats, as in a BLT file.")
    lines = [line for line in filled_lines(text) if not line[1].startswith("#")][1:]
    ballots = list(takewhile(lambda line: _is_ballot(line[1]), lines))
    names = _names([line for _, line in lines[len(ballots) :]], int(first[1]))

    withdrawn: set[int] = set()
    if ballots and ballots[0][1].startswith("-"):
        withdrawn = set(map(int, re.findall(NUMBER, ballots.pop(0)[1])))
    orders = CountedOrders("BLT", {k: name for k, name in names.items() if k not in withdrawn})
    for number, line in ballots:
        count, *places = _fields(line)
        places = places[:-1] if places[-1:] == ["0"] else places
        if not re.fullmatch(NUMBER, count) or not all(map(BLT_PLACE.fullmatch, places)):
            raise InputError(
                f"Line {number} is not a whole count and a ballot, such as '12 3 1 0'."
            )
        ties = (map(int, re.findall(NUMBER, place)) for place in places)
        orders.add(number, int(count), [[k for k in tie if k not in withdrawn] for tie in ties])
    gone = [name for k, name in names.items() if k in withdrawn]
    return orders.noting([Exclusion(f"Left out {listing(gone)}, who withdrew.")] if gone else [])


def _fields(line: str) -> list[str]:
    """Split a ballot, less any label in brackets before it and any comment after."""
    return re.sub(r"^\([^)]*\)|#.*", "", line).replace(",", " ").split()


def _is_ballot(line: str) -> bool:
    fields = _fields(line)
    return bool(fields) and fields != ["0"] and bool(re.match(r"-?[0-9]", fields[0]))


def _names(lines: list[str], n: int) -> dict[int, str]:
    check_limit(n, "items")
    if lines and _fields(lines[0]) == ["0"]:
        lines = lines[1:]
    if len(lines) < n:  # some programs put all the names on one line
        lines = re.findall(r'"[^"]*"', " ".join(lines))
    if len(lines) < n:
        raise InputError(f"It does not name its {n:,} candidates at its end. It may be cut off.")
    return {k: tidy(_name(line)) or str(k) for k, line in enumerate(lines[:n], 1)}


def _name(line: str) -> str:
    if NUMBERED_NAME.match(line):
        return next(csv.reader([line]))[1]
    quoted = re.match(r'"((?:[^"]|"")*)"', line)
    name = quoted[1].replace('""', '"') if quoted else line.rstrip(", ")
    return name.partition(' "')[0] if name.endswith('"') else name  # a party may follow in quotes

"""The levels of a SAS variable: its values, grouped and by default sorted as formatted."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ranksurv.core.errors import InputError, quote
from ranksurv.programs.data_set import DataSet
from ranksurv.programs.design import safe_label
from ranksurv.programs.grammar import nodes, parse, unquoted, words

ORDERS = ("formatted", "internal", "data", "freq")
BEST_WIDTH = 12


class Interval(NamedTuple):
    """One range of a VALUE statement, as typed."""

    low: str
    dash: str
    high: str
    label: str

    def holds(self, value: float | str) -> bool:
        low, high = self.low, self.high or self.low
        if low == ".":
            return value != value or value == "."
        if isinstance(value, str):
            if self.dash:
                raise InputError("ranksurv does not read ranges of text in a format.")
            return value == unquoted(low).rstrip(" ")
        ends = {"low": "-inf", "high": "inf"}
        try:
            first, last = (float(ends.get(end.lower(), unquoted(end))) for end in (low, high))
        except ValueError:
            raise InputError(f"The range {low}{self.dash}{self.high} is not of numbers.") from None
        is_above = value > first if self.dash.startswith("<") else value >= first
        return is_above and (value < last if self.dash.endswith("<") else value <= last)


Formats = Mapping[str, list[Interval]]


def read_value_format(text: str) -> list[Interval]:
    """Read what follows VALUE in PROC FORMAT."""
    return [
        Interval._make([*words(interval), unquoted(words(labelled)[0]).rstrip(" ")])
        for labelled in nodes(parse(text, "value_format"))
        for interval in nodes(labelled)
    ]


def labels_of(data: DataSet, name: str, formats: Formats, order: str) -> dict[float | str, str]:
    """Label each value of a variable, in the order of its levels."""
    column, format_name = data[name].column, data.variable(name).format.lower()
    if data[name].has_special_missing and column.hasnans:
        raise InputError(f"{quote(name)} has special missing values, each of which is a level.")
    values = column.drop_duplicates().tolist()
    if order != "data":
        values.sort(key=lambda value: (value == value, value if value == value else 0))
    labels = {value: safe_label(_label(value, format_name, formats)) for value in values}
    is_custom = re.sub(r"[\d.]*$", "", format_name) in formats
    if not (is_custom or format_name.startswith("$")) and len({*labels.values()}) < len(labels):
        raise InputError(f"Some values of {quote(name)} differ, yet are printed alike. Round them.")
    if order == "freq":
        counts = column.map(labels).value_counts()
        if counts.duplicated().any():
            raise InputError(
                f"Two levels of {quote(name)} are equally frequent. Give another ORDER=."
            )
        return dict(sorted(labels.items(), key=lambda item: -counts[item[1]]))
    if order == "formatted" and format_name:
        by_label = dict(sorted(labels.items(), key=lambda item: item[1]))
        if not is_custom and list(by_label.values()) != list(labels.values()):
            raise InputError(
                f"With the format {format_name.upper()}, the levels of {quote(name)} may sort as "
                "text or as numbers. Add ORDER=INTERNAL."
            )
        return by_label
    return labels


def _label(value: float | str, format_name: str, formats: Formats) -> str:
    parts = re.fullmatch(r"(.*?)(\d{0,5})(?:\.(\d{0,2}))?", format_name)
    name, width, decimals = parts.groups() if parts else (format_name, "", "")
    cut = slice(int(width) if width else None)
    if name in formats:
        others = [r for r in formats[name] if r.low.lower() == "other"]
        ranges = [r for r in formats[name] if r not in others and r.holds(value)]
        if len(ranges) > 1 and ranges[0]._replace(dash="", high="").holds(value):
            raise InputError(
                f"Two ranges of {name.upper()} hold {quote(value)}, and the higher is written "
                "first. Mark with < the one that leaves it out."
            )
        if not (found := ranges + others) or found[0].label.startswith(" "):
            raise InputError(f"The format {name.upper()} has no plain label for {quote(value)}.")
        return found[0].label[cut]
    if isinstance(value, str) and name in ("", "$", "$char", "$f"):
        if value.startswith(" "):
            raise InputError(f"The value {value!r} begins with a blank, which SAS may ignore.")
        return value[cut].rstrip(" ")
    if isinstance(value, str) or name not in ("", "best", "f"):
        raise InputError(
            f"The format {format_name.upper()} may group or reorder the levels, and ranksurv does "
            "not have it. Define it by a VALUE statement of PROC FORMAT, or take it off with a "
            "FORMAT statement that names only the variable."
        )
    if np.isnan(value):
        return "."
    if name != "best" and width:
        return f"{value:.{int(decimals or 0)}f}"
    return f"{value + 0.0:.{BEST_WIDTH - 2}g}"

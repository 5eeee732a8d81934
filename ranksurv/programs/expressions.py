"""The values of SAS's and Stata's expressions, for all rows at once.

To SAS a missing number is less than any other, and false. To Stata it is greater, and true.
"""

import operator
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import reduce
from itertools import pairwise

import numpy as np
import pandas as pd
from lark import Token

from ranksurv.core.errors import InputError, listing, quote
from ranksurv.programs import helpers
from ranksurv.programs.data_set import (
    AND,
    ATOM,
    COMPARISON,
    OR,
    POWER,
    PRODUCT,
    SIGN,
    SUM,
    DataSet,
    Value,
    computed,
    constant,
    spelled,
)
from ranksurv.programs.grammar import MOST_LISTED, Node, nodes, unquoted, words

OPERATORS: dict[str, tuple[Callable[..., object], int]] = {
    "+": (operator.add, SUM),
    "-": (operator.sub, SUM),
    "*": (operator.mul, PRODUCT),
    "/": (operator.truediv, PRODUCT),
    "&": (operator.and_, AND),
    "|": (operator.or_, OR),
    "==": (operator.eq, COMPARISON),
    "!=": (operator.ne, COMPARISON),
    "<": (operator.lt, COMPARISON),
    "<=": (operator.le, COMPARISON),
    ">": (operator.gt, COMPARISON),
    ">=": (operator.ge, COMPARISON),
}
SPELLINGS = {"=": "==", "eq": "==", "lt": "<", "le": "<=", "=<": "<=", "gt": ">", "ge": ">="}
SPELLINGS |= {"=>": ">=", **dict.fromkeys(["^=", "~=", "¬=", "ne", "<>"], "!=")}
NUMPY_NAMES = {"ln": "log", "int": "trunc", "min": "fmin", "max": "fmax"}
OF_ONE_NUMBER = ("log", "ln", "log2", "log10", "exp", "sqrt", "abs", "sign", "floor", "ceil", "int")
OF_ONE_TEXT = {"upcase": "upper", "lowcase": "lower", "strip": "strip", "left": "lstrip"}
OF_ONE_TEXT |= {"trim": "rstrip"}


def binary(a: Value, symbol: str, b: Value) -> Value:
    function, binding = OPERATORS[symbol]
    left = a.within(binding + (binding == COMPARISON))
    return computed(f"{left} {symbol} {b.within(binding + 1)}", function, a, b, binding=binding)


def chained(symbol: str, values: Iterable[Value]) -> Value:
    """Put an operator between all the values."""
    return reduce(lambda a, b: binary(a, symbol, b), values)


def method(value: Value, name: str, *arguments: object) -> Value:
    """Call a method of a column, such as ``fillna`` or ``str.upper``."""
    code = f"{value.within(ATOM)}.{name}({', '.join(map(spelled, arguments))})"
    return computed(code, lambda column: operator.attrgetter(name)(column)(*arguments), value)


def numpy(name: str, *of: Value) -> Value:
    code = f"np.{name}({', '.join(value.code for value in of)})"
    return computed(code, getattr(np, name), *of)


def choice(condition: Value, yes: Value, no: Value) -> Value:
    if not condition.is_column:
        return yes if condition.data else no
    chosen = numpy("where", condition, yes, no)
    return replace(chosen, code=f"pd.Series({chosen.code}, df.index)", as_assigned=chosen.code)


def both(a: Value, b: Value) -> Value:
    return b if a.data is True else a if b.data is True else binary(a, "&", b)


def negated(truth: Value) -> Value:
    return computed(f"~{truth.within(SIGN)}", operator.invert, truth, binding=SIGN)


def as_number(value: Value) -> Value:
    if value.is_text:
        raise InputError(f"A number is needed, and {value.code} is text.")
    if value.column.dtype.kind != "b":
        return value
    return binary(value, "*", Value("1.0", 1.0))


def is_missing(value: Value) -> Value:
    return binary(value, "==", constant("")) if value.is_text else method(value, "isna")


def leave_out_missing(data: DataSet, names: Iterable[str | None]) -> None:
    """Leave out the rows that lack any of these variables, with a note."""
    lacking = [n for n in dict.fromkeys(names) if n and is_missing(data[n]).column.any()]
    present = reduce(both, (_is_present(data[name]) for name in lacking), constant(True))
    data.keep_rows(present, f"with {listing(lacking)} missing")


def _is_present(value: Value) -> Value:
    return binary(value, "!=", constant("")) if value.is_text else method(value, "notna")


def constants(tree: Node) -> list[float | str]:
    """Spell out a list such as ``1, 5 to 20 by 5``."""
    found: list[float | str] = []
    for child in tree.children:
        if isinstance(child, Token):
            text = unquoted(child).rstrip(" ")
            found.append(text if child.type == "STRING" else np.nan if text == "." else float(text))
            continue
        first, last, step = (float(word or 1) for word in [*words(child), ""][:3])
        if not (step and 0 <= (last - first) / step <= MOST_LISTED - len(found)):
            raise InputError(f"A list must have from 1 to {MOST_LISTED:,} numbers.")
        found += [first + k * step for k in range(int((last - first) / step + 1e-9) + 1)]
    return found


class Evaluator:
    """Gives the value of a parsed expression. Each rule of the grammar has a method of its name."""

    def __init__(self, data: DataSet, language: str = "SAS", is_where: bool = False) -> None:
        self.data, self.is_sas, self.is_where = data, language == "SAS", is_where
        self.arrays: dict[str, list[str]] = {}
        self.known: dict[str, Value] = {}  # a loop's index, and variables that have no value yet

    def value(self, tree: Node) -> Value:
        return getattr(self, f"_{tree.data}")(tree)

    def number(self, tree: Node) -> Value:
        return as_number(self.value(tree))

    def truth(self, tree: Node) -> Value:
        value = self.value(tree)
        if value.column.dtype.kind == "b":
            return value
        if self.is_sas and as_number(value).column.hasnans:
            value = method(value, "fillna", 0)
        return binary(as_number(value), "!=", constant(0.0))

    def compare(self, a: Value, symbol: str, b: Value) -> Value:
        if a.is_text != b.is_text and self.is_sas and not self.is_where:
            a, b = map(_converted, (a, b))
        if a.is_text != b.is_text:
            raise InputError(f"It compares text with a number: {a.code} and {b.code}.")
        if a.is_text:
            a, b = (
                v if v.is_column or not self.is_sas else method(v, "str.rstrip") for v in (a, b)
            )
            return binary(a, symbol, b)
        a, b = as_number(a), as_number(b)
        if (
            (a.has_special_missing or b.has_special_missing)
            and a.column.hasnans
            and b.column.hasnans
        ):
            raise InputError("The data have special missing values, such as .a. Use missing().")
        if symbol in ("==", "!=") and not b.is_column and b.column.hasnans:
            return method(a, "isna" if symbol == "==" else "notna")
        if not (symbol in ("==", "!=") and not b.is_column):
            end = -np.inf if self.is_sas else np.inf
            a, b = (method(v, "fillna", end) if v.column.hasnans else v for v in (a, b))
        return binary(a, symbol, b)

    def element_name(self, array: str, index: Value) -> str:
        names = self._array(array)
        if index.is_column or index.data not in range(1, len(names) + 1):
            raise InputError(f"The subscript of {array} must be one of 1 to {len(names)} here.")
        return names[int(index.column[0]) - 1]

    def _array(self, name: str) -> list[str]:
        if name.lower() not in self.arrays:
            raise InputError(f"There is no ARRAY called {quote(name)}.")
        return self.arrays[name.lower()]

    def _named(self, name: str) -> Value:
        return self.known.get(self.data.fold(name)) or self.data[name]

    def _number(self, tree: Node) -> Value:
        return _finite(constant(float(words(tree)[0])))

    def _missing(self, tree: Node) -> Value:
        return constant(np.nan)

    def _text(self, tree: Node) -> Value:
        if re.match(r'".*[&%][^\W\d]', words(tree)[0], re.DOTALL) and self.is_sas:
            raise InputError(f"A macro in {words(tree)[0]} has no value from %LET.")
        return constant(unquoted(words(tree)[0]))

    def _variable(self, tree: Node) -> Value:
        return self._named(words(tree)[0])

    def _group(self, tree: Node) -> Value:
        return self.value(nodes(tree)[0])

    def _either(self, tree: Node) -> Value:
        return chained("|", map(self.truth, nodes(tree)))

    def _both(self, tree: Node) -> Value:
        return both(*map(self.truth, nodes(tree)))

    def _negation(self, tree: Node) -> Value:
        return negated(self.truth(nodes(tree)[0]))

    def _signed(self, tree: Node) -> Value:
        value = self.number(nodes(tree)[0])
        if words(tree) == ["+"]:
            return value
        return computed(f"-{value.within(SIGN)}", operator.neg, value, binding=SIGN)

    def _arithmetic(self, tree: Node) -> Value:
        return _finite(chained(words(tree)[0], map(self.number, nodes(tree))))

    def _raised(self, tree: Node) -> Value:
        if not self.is_sas and any(
            each.data == "raised" for each in nodes(tree)[1].iter_subtrees()
        ):
            raise InputError("A power of a power is not read. Make a variable of the inner one.")
        a, b = map(self.number, nodes(tree))
        power = numpy("float_power", a, b)
        if not b.is_column and a.is_column and np.isfinite(b.data):
            code = f"{a.within(ATOM)} ** {float(b.column[0])!r}"
            power = computed(code, operator.pow, a, b, binding=POWER)
        for operand in (a, b):  # to NumPy, NaN to the power 0 is 1
            if both(is_missing(operand), negated(is_missing(power))).column.any():
                power = choice(is_missing(operand), constant(np.nan), power)
        return _finite(power)

    def _chain(self, tree: Node) -> Value:
        symbols = [symbol.lower() for symbol in words(tree)]
        if "<>" in symbols and not self.is_where:
            raise InputError("Outside WHERE, <> is the larger of two values. Write NE or MAX().")
        if len(symbols) > 1 and not self.is_sas:
            raise InputError("Stata compares a 0 or 1 with the last term. Use & or parentheses.")
        sides = pairwise([self._side(nodes(tree)[0]), *map(self.value, nodes(tree)[1:])])
        tests = (self.compare(a, SPELLINGS.get(s, s), b) for s, (a, b) in zip(symbols, sides))
        return reduce(both, tests)

    def _side(self, tree: Node) -> Value:
        if tree.data == "negation":
            raise InputError(
                "NOT could apply to the comparison or to its left side. Add parentheses."
            )
        return self.value(tree)

    def _among(self, tree: Node) -> Value:
        found = self._is_in(self._side(nodes(tree)[0]), constants(nodes(tree)[1]))
        return negated(found) if any(words(tree)) else found

    def _is_in(self, value: Value, listed: list[float | str]) -> Value:
        for each in listed:
            if isinstance(each, str) != value.is_text or each != each:
                self.compare(value, "==", constant(each))  # it says what is wrong, if anything
        return method(value if value.is_text else as_number(value), "isin", listed)

    def _between(self, tree: Node) -> Value:
        value, low, high = self._side(nodes(tree)[0]), *map(self.value, nodes(tree)[1:])
        if self.compare(low, ">", high).column.any():
            raise InputError("Give the lower bound of BETWEEN first.")
        found = both(self.compare(low, "<=", value), self.compare(value, "<=", high))
        return negated(found) if any(words(tree)) else found

    def _is_missing(self, tree: Node) -> Value:
        found = is_missing(self._side(nodes(tree)[0]))
        return negated(found) if any(words(tree)) else found

    def _element(self, tree: Node) -> Value:
        array, index = words(tree)[0], self.number(nodes(tree)[0])
        if not index.is_column:
            return self._named(self.element_name(array, index))
        for name in self._array(array):
            as_number(self.data[name])
        names = [self.data.variable(name).name for name in self._array(array)]
        code = f"{self.data.use(helpers.element)}(df[{names!r}], {index.code})"
        return Value(code, helpers.element(self.data.frame[names], index.column))

    def _call(self, tree: Node) -> Value:
        name, arguments = self.data.fold(words(tree)[0]), nodes(tree)
        if name in self.arrays and len(arguments) == 1:
            return self._element(tree)
        if name == "dim" and arguments[0].data == "variable":
            return constant(float(len(self._array(words(arguments[0])[0]))))
        if name in ("ifn", "cond") and len(arguments) == 3:
            return choice(self.truth(arguments[0]), *map(self.number, arguments[1:]))
        values = list(map(self.value, arguments))
        if name in ("missing", "mi"):
            return chained("|", map(is_missing, values))
        if name in ("min", "max"):
            return reduce(lambda a, b: numpy(NUMPY_NAMES[name], a, b), map(as_number, values))
        if name in OF_ONE_NUMBER and len(values) == 1:
            value = as_number(values[0])
            if self.is_sas and name in ("floor", "ceil", "int"):  # these forgive round-off
                nearest = numpy("round", value)
                gap = numpy("abs", binary(value, "-", nearest))
                if (is_near := binary(gap, "<", constant(1e-12))).column[gap.column > 0].any():
                    value = choice(is_near, nearest, value)
            return _finite(numpy(NUMPY_NAMES.get(name, name), value))
        found = (self._of_sas if self.is_sas else self._of_stata)(name, *values)
        if found is None:
            raise InputError(f"ranksurv does not have the function {name}() in this form.")
        return found

    def _of_sas(self, name: str, first: Value, *rest: Value) -> Value | None:
        fixed = [v.column[0] for v in rest if not (v.is_column or v.is_text) and v.column[0] > 0]
        are_fixed = len(fixed) == len(rest)
        if name == "round" and are_fixed and len(rest) < 2:
            value = as_number(first)
            code = (
                f"{self.data.use(helpers.sas_round)}({', '.join(v.code for v in (value, *rest))})"
            )
            return computed(code, lambda x: helpers.sas_round(x, *fixed), value)
        if (
            name == "mod"
            and len(rest) == 1
            and not any((as_number(v).column % 1).any() for v in (first, *rest))
        ):
            return numpy("fmod", as_number(first), as_number(rest[0]))
        if name in ("sum", "mean"):
            terms = [as_number(value) for value in (first, *rest)]
            total = chained("+", (method(value, "fillna", 0) for value in terms))
            n = chained("+", (as_number(method(value, "notna")) for value in terms))
            return _finite(binary(total, "/", n if name == "mean" else numpy("sign", n)))
        if first.is_text and name in OF_ONE_TEXT and not rest:
            text = method(first, f"str.{OF_ONE_TEXT[name]}")
        elif first.is_text and name == "substr" and are_fixed and len(rest) in (1, 2):
            start = int(fixed[0]) - 1
            part = method(first, "str.slice", start, *(start + int(n) for n in fixed[1:]))
            text = method(part, "str.rstrip")
        else:
            return None
        return replace(text, width=first.width, is_width_known=first.is_width_known)

    def _of_stata(self, name: str, first: Value, *rest: Value) -> Value | None:
        if name == "inlist" and rest and not any(value.is_column for value in rest):
            return self._is_in(first, [value.column.tolist()[0] for value in rest])
        if name == "inrange" and len(rest) == 2 and not any(v.column.hasnans for v in rest):
            return both(self.compare(rest[0], "<=", first), self.compare(first, "<=", rest[1]))
        return None


def _finite(value: Value) -> Value:
    """A division by 0, or an overflow, gives a missing value."""
    if np.isinf(value.column).any():
        return method(value, "replace", [np.inf, -np.inf], np.nan)
    return value


def _converted(value: Value) -> Value:
    """Beside a number, SAS reads text as one. That is followed only where all of it is numerals."""
    if not (value.is_text and value.column.str.fullmatch(r" *(-?[0-9]*\.?[0-9]*) *").all()):
        return value
    code = f"pd.to_numeric({value.code}, errors='coerce')"
    return computed(code, lambda texts: pd.to_numeric(texts, errors="coerce"), value)

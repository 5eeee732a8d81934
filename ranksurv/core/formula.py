"""From a formula to the design matrix of a model that is stratified, so has no intercept."""

import ast
import copy
import itertools
import re
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array, first_rows, run_starts, varies_within
from ranksurv.core.columns import locate
from ranksurv.core.design import Design, Slot
from ranksurv.core.errors import InputError, listing, unknown
from ranksurv.core.factors import Encoder, FormulaFactor
from ranksurv.core.memory import check_squares
from ranksurv.core.messages import Remedy

if TYPE_CHECKING:
    from formulaic.parser.types import ASTNode, Token

Term = tuple[FormulaFactor, ...]
MOST_COEFFICIENTS = 20_000
NUMERAL_MARK = "\u2063"
MOST_PRODUCTS = 20_000  # formulaic forms every product before it merges equal ones
LARGEST_EXPONENT = 1_000  # a double cannot hold even 3 to this power
MOST_BASIS_COLUMNS = 500
BASES = ("poly", "bs", "cr", "cs", "cc")
QUOTED = r"""`[^`]*`|'[^']*'|"[^"]*\""""


def parse(
    formula: str,
    lead: str = "",
    alias: object = "",
    may_be_empty: bool = False,
    columns: Collection[Hashable] = (),
) -> list[Term]:
    """Split a formula into terms, with the column `lead`, or `alias`, first in each.

    Those of the table's `columns` that have dots in their names then need no backticks.
    """
    if not isinstance(formula, str):
        raise InputError(f"The formula must be text such as 'a + a:b', not {formula!r}.")
    names = [name.strip() for name in formula.split("+")]
    is_sum_of_columns = all(name.isidentifier() for name in names)  # spares loading formulaic
    written = (
        plain_terms(dict.fromkeys(names)) if is_sum_of_columns else _expanded(formula, columns)
    )
    if not written and not may_be_empty:
        raise InputError(f"The formula {formula!r} has no terms. Name at least one.")
    spellings = (f"C({lead})", f"C({alias})", alias)
    terms = []
    for term in written:
        for factor in term:
            factor.check_not_an_option()
        factors = [FormulaFactor(lead, True) if f.text in spellings else f for f in term]
        terms.append(tuple(sorted(factors, key=lambda factor: factor.label != lead)))
    return terms


def _expanded(formula: str, columns: Collection[Hashable]) -> list[Term]:
    """Have formulaic multiply the formula out, and leave out its intercept."""
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError

    # formulaic takes `1` for the intercept, so such names travel under a mark.
    marked = re.sub(r"`([0-9.]+)`", rf"`{NUMERAL_MARK}\1`", formula)
    try:
        check_operators(formula)
        parsed = Formula(marked)
    except InputError:
        raise
    except (FormulaicError, SyntaxError, ValueError) as error:
        reason = str(error).splitlines()[0].rstrip(".")
        raise InputError(
            f"The formula {formula!r} cannot be read: {reason}. "
            "Put column names with spaces or symbols in `backticks`."
        ) from None
    if not isinstance(parsed, SimpleFormula):
        raise InputError(f"Give only the right-hand side of {formula!r}, without '~' or '|'.")
    terms = []
    for term in parsed:
        if str(term) == "1":
            continue
        if any(factor.eval_method.value == "literal" for factor in term.factors):
            raise InputError(f"The term {term} holds a bare constant. Write it as I(2 * x).")
        factors = []
        for factor in term.factors:
            text, is_column = (
                factor.expr.replace(NUMERAL_MARK, ""),
                factor.eval_method.value == "lookup",
            )
            if not is_column:
                text = with_dotted_names_quoted(text, columns)
                check_sizes(text)
            factors.append(FormulaFactor(text, is_column))
        terms.append(tuple(factors))
    return terms


def plain_terms(columns: Iterable[str]) -> list[Term]:
    """Make a term of each column, without passing its name through the formula parser."""
    return [(FormulaFactor(name, True),) for name in columns]


def variables(terms: list[Term]) -> list[str]:
    """List the columns that some terms read."""
    return list(dict.fromkeys(name for term in terms for f in term for name in f.variables))


def term_label(term: Term) -> str:
    """Name a term as coefficient tables do."""
    return ":".join(factor.label for factor in term)


class Coding:
    """A formula bound to the fitted rows.

    A categorical factor drops its reference level when the rest of its term is in the model
    already, or is constant within strata and so absorbed by them. That one rule identifies
    ``item:age`` and yet leaves ``item:price`` a slope for every item.

    Attributes
    ----------
    design : Design
        The fitted rows.
    constant : list of str
        Terms left out because they never vary within a stratum.
    dropped : list of str
        Coefficients left out by `without`.
    """

    def __init__(
        self,
        terms: list[Term],
        table: pd.DataFrame,
        stratum: Array,
        baselines: Mapping[Hashable, object] | None = None,
        clock: str | None = None,
    ) -> None:
        factors = dict.fromkeys(factor for term in terms for factor in term)
        self.encoders = {factor: Encoder(factor, table) for factor in factors}
        self._set_baselines(baselines)
        first = first_rows(stratum)
        varying = {
            factor
            for factor, encoder in self.encoders.items()
            if any(
                varies_within(column, stratum, first) for column in np.atleast_2d(encoder.values)
            )
        }
        # The clock is the time now at risk: the same for all who are compared.
        self.clock = clock
        varying -= {factor for factor in factors if factor.variables == [clock]}
        varying |= {f for f in factors if clock in f.variables and len(f.variables) > 1}
        self.terms = [term for term in terms if varying.intersection(term)]
        self.constant = [term_label(term) for term in terms if term not in self.terms]
        present = {frozenset(term) for term in terms}
        self._reduced = {
            (term, f): frozenset(term) - {f} in present or not varying.intersection(term) - {f}
            for term in self.terms
            for f in term
        }
        self.dropped: list[str] = []
        self.design = self.assemble({f: self.encoders[f].values for f in factors}, len(table))
        check_squares(len(self.design.names))

    @property
    def factors(self) -> list[FormulaFactor]:
        """The factors of the terms that are fitted."""
        return list(dict.fromkeys(factor for term in self.terms for factor in term))

    @property
    def levels(self) -> dict[str, pd.Index]:
        """The levels of each categorical factor."""
        found = {factor.label: encoder.levels for factor, encoder in self.encoders.items()}
        return {label: levels for label, levels in found.items() if levels is not None}

    @property
    def references(self) -> dict[str, object]:
        """The reference level of each categorical factor that has one."""
        return {
            factor.label: encoder.levels[encoder.reference]
            for factor, encoder in self.encoders.items()
            if encoder.levels is not None and encoder.contrasts is None
        }

    def without(self, names: list[str]) -> "Coding":
        """Leave some coefficients out of every design, which is to hold them at 0."""
        other = copy.copy(self)
        other.dropped, other.design = [*self.dropped, *names], self.design.without(names)
        other.terms = [term for term in self.terms if term_label(term) in other.design.terms]
        return other

    def origins(self) -> dict[str, str]:
        """For each term that is part of an interaction, say where its coefficients apply."""
        found = {}
        for term in self.terms:
            larger = [other for other in self.terms if set(term) < set(other)]
            partners = dict.fromkeys(f for other in larger for f in other if f not in term)
            if partners:
                found[term_label(term)] = " and ".join(self.encoders[f].origin for f in partners)
        return found

    def drops_level(self, term: Term, column: str) -> bool:
        """Say whether a term begins with this column and leaves out its reference level."""
        return term[0] == FormulaFactor(column, True) and self._reduced[term, term[0]]

    def apply(self, table: pd.DataFrame, only: Collection[FormulaFactor] | None = None) -> Design:
        """Code other rows as the fitted ones were. Factors outside `only` count as 1 throughout."""
        factors = [factor for factor in self.factors if only is None or factor in only]
        return self.assemble({f: self.encoders[f].encode(table) for f in factors}, len(table))

    def _set_baselines(self, baselines: Mapping[Hashable, object] | None) -> None:
        if not isinstance(baselines, Mapping | None):
            raise InputError(
                "Map covariates to levels, as in ", Remedy(baselines={"region": 5}), "."
            )
        for name, level in (baselines or {}).items():
            if str(name) not in self.levels:
                raise unknown("categorical covariate", name, self.levels)
            for factor, encoder in self.encoders.items():
                if factor.label == str(name) and encoder.levels is not None:
                    encoder.reference = locate(f"level of {name} called", level, encoder.levels)

    def _columns(
        self, term: Term, factor: FormulaFactor, values: Array | None
    ) -> tuple[list[str], list[Slot]]:
        encoder, reduced = self.encoders[factor], self._reduced[term, factor]
        if values is not None:
            return encoder.slots(values, reduced)
        names, _ = encoder.slots(encoder.values[..., :1], reduced)
        return names, [Slot(k, 1.0) for k in range(len(names))]

    def assemble(self, values: Mapping[FormulaFactor, Array], n_rows: int) -> Design:
        """Multiply evaluated factors into columns. A factor that is left out counts as 1."""
        names: list[str] = []
        slots: list[Slot] = []
        columns: dict[str, list[int]] = {}
        for term in self.terms:
            parts = [self._columns(term, factor, values.get(factor)) for factor in term]
            if len(names) + np.prod([float(len(part[0])) for part in parts]) > MOST_COEFFICIENTS:
                raise InputError(
                    f"The term {term_label(term)} takes the model past {MOST_COEFFICIENTS:,} "
                    "coefficients. Is a column an id, or a number stored as text?"
                )
            term_names, term_slots = reduce(_interact, parts)
            start = len(names)
            if all(
                self.encoders[f].levels is not None and not self._reduced[term, f] for f in term
            ):
                term_names = term_names[1:]  # the cells add up to a constant
                term_slots = [Slot(slot.column - 1, slot.value) for slot in term_slots]
            names += term_names
            columns.setdefault(term_label(term), []).extend(range(start, len(names)))
            slots += [Slot(_shift(slot.column, start), slot.value) for slot in term_slots]
        twice = [name for name, count in Counter(names).items() if count > 1]
        if twice:
            raise InputError(f"More than one coefficient would be called {listing(twice)}.")
        design = Design(names, {label: at for label, at in columns.items() if at}, slots, n_rows)
        return design.without(self.dropped) if self.dropped else design


class ClockedRows:
    """The rows of a table, under a formula that reads the time now at risk."""

    def __init__(self, coding: Coding, table: pd.DataFrame, are_fitted: bool) -> None:
        self.coding, self.table = coding, table
        self.moving = [factor for factor in coding.factors if coding.clock in factor.variables]
        fixed = {f: coding.encoders[f] for f in coding.factors if f not in self.moving}
        self.values = {
            f: each.values if are_fitted else each.encode(table) for f, each in fixed.items()
        }

    @property
    def is_product(self) -> bool:
        """Whether the design is `of_rows` times `of_times`, as no factor mixes the two."""
        return all(len(factor.variables) == 1 for factor in self.moving)

    def at(self, rows: Array, times: Array) -> Design:
        """Code some of the rows with the clock set to `times`."""
        begins, clock = run_starts(times), self.coding.clock
        distinct, code = times[begins], np.cumsum(begins) - 1
        values = {factor: each[..., rows] for factor, each in self.values.items()}
        for factor in self.moving:
            encoder = self.coding.encoders[factor]
            if len(factor.variables) == 1:
                values[factor] = encoder.encode(pd.DataFrame({clock: distinct}))[..., code]
            else:
                some = self.table[factor.variables].take(rows)
                some[clock] = times
                values[factor] = encoder.encode(some)
        return self.coding.assemble(values, len(rows))

    def of_rows(self) -> Design:
        return self.coding.assemble(self.values, len(self.table))

    def of_times(self, times: Array) -> Design:
        return self.coding.apply(pd.DataFrame({self.coding.clock: times}), self.moving)


def _shift(column: Array, by: int) -> Array:
    return np.where(column < 0, -1, column + by) if by else column


def _interact(
    left: tuple[list[str], list[Slot]], right: tuple[list[str], list[Slot]]
) -> tuple[list[str], list[Slot]]:
    names = [f"{a}:{b}" for b in right[0] for a in left[0]]
    slots = [
        Slot(
            np.where((a.column < 0) | (b.column < 0), -1, b.column * len(left[0]) + a.column),
            a.value * b.value,
        )
        for b, a in itertools.product(right[1], left[1])
    ]
    return names, slots


def check_operators(formula: str) -> None:
    """Refuse arithmetic that a formula would read as something else, and too many products."""
    from formulaic.parser import DefaultFormulaParser

    if tree := DefaultFormulaParser(include_intercept=False).get_ast(formula):
        _n_products(tree)


def _n_products(node: "ASTNode | Token") -> float:
    """Count the products that expanding this part forms."""
    if not hasattr(node, "operator"):
        return 1
    symbol, sizes = node.operator.symbol, [_n_products(each) for each in node.args]
    if len(sizes) != 2:
        return sum(sizes)
    left, right = (_spelled(each) for each in node.args)
    is_power = symbol in ("**", "^") and right.isdecimal()
    if (is_power and left and right != "1") or (symbol in ("*", ":") and left and left == right):
        raise InputError(
            f"In a formula, {left}{symbol}{right} is just {left}, since {symbol} makes "
            f"interactions. For the power, write I({left}**{right if is_power else 2})."
        )
    if symbol == "-" and right and not right.isdecimal() and right not in _factors(node.args[0]):
        raise InputError(
            f"In a formula, - {right} removes a term, and there is no such term before it. For a "
            f"difference, write I({left or 'x'} - {right})."
        )
    a, b = sizes
    count = {"*": a + b + a * b, ":": a * b}.get(symbol, a + b)
    if is_power:
        count = max(a, 2) ** min(int(right), 50)
    if count > MOST_PRODUCTS:
        raise InputError(
            f"The formula multiplies out to more than {MOST_PRODUCTS:,} products. Use a lower "
            "power, or name the interactions that you need."
        )
    return count


def _spelled(node: "ASTNode | Token") -> str:
    """Write a single factor as a formula would; anything longer is empty."""
    if hasattr(node, "operator"):
        return ""
    is_odd_name = node.kind is not None and node.kind.value == "name"
    return f"`{node.token}`" if is_odd_name and not node.token.isidentifier() else node.token


def _factors(node: "ASTNode | Token") -> set[str]:
    if not hasattr(node, "operator"):
        return {_spelled(node)}
    return set().union(*map(_factors, node.args))


def check_sizes(expression: str) -> None:
    """Refuse a power or a basis so large that merely evaluating it would take minutes."""
    tree = ast.parse(re.sub(r"`[^`]*`", "x", expression), mode="eval")
    for node in ast.walk(tree):
        is_power = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow)
        if is_power and _size(node.right) > LARGEST_EXPONENT:  # type: ignore[attr-defined]
            raise InputError(f"{expression} has a power above {LARGEST_EXPONENT:,}. Lower it.")
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") in BASES:
            sizes = node.args[1:2] + [k.value for k in node.keywords if k.arg in ("df", "degree")]
            if any(_size(each) > MOST_BASIS_COLUMNS for each in sizes):
                raise InputError(
                    f"{expression} asks for more than {MOST_BASIS_COLUMNS} columns. Use fewer."
                )


def _size(node: ast.AST) -> float:
    """Give the size of a number, or of a product or power of numbers; 0 for anything else."""
    if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
        return float(min(node.value, 1e9))
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow | ast.Mult):
        a, b = _size(node.left), _size(node.right)
        return min(a * b if isinstance(node.op, ast.Mult) else a ** min(b, 30) * (b > 0), 1e9)
    return 0.0


def with_dotted_names_quoted(expression: str, columns: Collection[Hashable]) -> str:
    """Put backticks round columns such as R's ``ph.ecog``, which Python would take apart."""

    def quoted(match: re.Match[str]) -> str:
        is_column = match[1] and match[1] in columns and match[1].split(".")[0] not in columns
        return f"`{match[1]}`" if is_column else match[0]

    return re.sub(rf"{QUOTED}|([^\W\d]\w*(?:\.\w+)+)", quoted, expression)

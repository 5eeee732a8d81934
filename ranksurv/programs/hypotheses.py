"""The tests, contrasts and hazard ratios that a step asks for, as weights on its coefficients."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import combinations, pairwise, product
from math import prod

import numpy as np
import pandas as pd

from ranksurv.core.errors import InputError, RanksurvError, listing, quote, unknown
from ranksurv.crosscheck.figures import Table, chi_squared, ratios
from ranksurv.crosscheck.their_results import (
    CONTRAST_ROWS,
    CONTRASTS,
    HAZARD_RATIOS,
    TESTS,
    TYPE_3,
    numbered,
)
from ranksurv.programs.data_set import DataSet, spelled
from ranksurv.programs.design import Design, Factor, Term, name_of
from ranksurv.programs.expressions import constants
from ranksurv.programs.grammar import (
    QUOTED,
    Node,
    Statement,
    nodes,
    parse,
    unquoted,
    words,
)
from ranksurv.programs.sas_text import Option, check_options, number_of, read_options
from ranksurv.programs.step import Fit, Printout, Step

CONSTANT = ""  # its place among the weights
MOST_RATIOS = 1_000
UNITS = re.compile(r"\bunits?\s*=((?:[-\d.\s,]|to\b|by\b)+)", re.IGNORECASE)
RATIO_COLUMNS = ("ratio", "ratio lower", "ratio upper")
Weights = dict[str, float]


class Hypotheses:
    """Gathers tables of results. `rows` gives the means, where they are plain ones."""

    def __init__(self, fit: Fit, design: Design, data: DataSet, rows: pd.DataFrame | None) -> None:
        self.fit, self.design, self.data, self.rows = fit, design, data, rows
        self.tables: dict[str, Table] = defaultdict(dict)
        self.estimated, self._n_tests = set(fit.params_.index), 0
        self._parameters = [each for some in design.parameters.values() for each in some]

    def step(self, blank: Step, printout: Printout) -> Step:
        """Fill in the step, once all its tests are made."""
        tests = {
            t: pd.DataFrame.from_dict(rows, "index") for t, rows in self.tables.items() if rows
        }
        notes, code = tuple(dict.fromkeys(self.data.notes)), self.data.script()
        return replace(blank, fit=self.fit, tests=tests, code=code, notes=notes, _printout=printout)

    def of_sas(self, statements: list[Statement], alpha: float) -> None:
        if self.design.factors:
            self._type_3()
        readers = {
            "test": self._test,
            "contrast": self._contrast,
            "hazardratio": self._hazard_ratio,
        }
        for statement in statements:
            if statement.keyword in readers:
                with self.attempting(statement):
                    readers[statement.keyword](statement.rest, alpha)

    @contextmanager
    def attempting(self, statement: Statement) -> Iterator[None]:
        """A statement that cannot be followed leaves the fit as it is, and so gives only a note."""
        try:
            yield
        except RanksurvError as error:
            self.data.notes.append(f"{statement.refused(error.message)} It is not computed.")

    def test(self, title: str, label: str, rows: list[Weights]) -> None:
        """Test that each row is 0, leaving out any that follows from the ones before it."""
        se, kept = self.fit.standard_errors_, list[Weights]()
        for row in map(self._estimable, rows):
            matrix = pd.DataFrame([*kept, row], columns=se.index).astype(float).fillna(0) * se
            if np.linalg.matrix_rank(matrix) > len(kept):
                kept.append(row)
        if not kept:
            raise InputError("It tests nothing that was estimated.")
        hypothesis = [_equation(row) if CONSTANT in row else row for row in kept]
        result = self.fit.wald_test(hypothesis)
        if title != TYPE_3:
            self.data.code.append(f"fit.wald_test({spelled(hypothesis)})")
        self.tables[title][numbered(label, self.tables[title])] = chi_squared(
            result.statistic, result.df
        )

    def _estimate(self, row: Weights, alpha: float) -> dict[str, float]:
        if not 0 < alpha < 1:
            raise InputError("ALPHA= must lie between 0 and 1.")
        row = self._estimable(row)
        self.data.code.append(f"fit.linear_combination({spelled(row)})")
        coef, se = self.fit.linear_combination(row).iloc[0][["coef", "se(coef)"]]
        return ratios(coef, se, alpha)

    def _estimable(self, row: Weights) -> Weights:
        """A reference level under PARAM=GLM is 0. Any other column that was dropped is unknown."""
        zeros = {name_of(each) for each in self._parameters if self.design.is_base(each)}
        row = {name: weight for name, weight in row.items() if weight}
        if not np.isfinite(list(row.values())).all():
            raise InputError("A weight is not a finite number.")
        if dropped := set(row) - self.estimated - zeros - {CONSTANT}:
            raise InputError(f"It needs {listing(sorted(dropped))}, which was dropped.")
        return {name: weight for name, weight in row.items() if name in (*self.estimated, CONSTANT)}

    def _type_3(self) -> None:
        """Under PARAM=GLM, SAS averages a term over those that contain it; that is left out."""
        for term, parameters in self.design.parameters.items():
            rows = [{name: 1.0} for name in map(name_of, parameters) if name in self.estimated]
            if self.design.has_every_level(*self.design.containing(term)):
                self.data.notes.append(f"With PARAM=GLM, {'*'.join(term)} has no Type 3 test here.")
            elif rows:
                try:
                    self.test(TYPE_3, "*".join(term), rows)
                except RanksurvError as error:
                    self.data.notes.append(error.message)

    def _test(self, text: str, alpha: float) -> None:
        self._n_tests += 1
        text, _, options = text.partition("/")
        check_options(read_options(options), ("average", "e", "print"))
        label, _, equations = text.rpartition(":")
        rows = []
        for equation in nodes(parse(equations, "equations")):
            if equation.data != "chain":
                rows.append(self._linear(equation))
            elif set(words(equation)) == {"="}:
                rows += [_sum(a, b, -1) for a, b in pairwise(map(self._linear, nodes(equation)))]
            else:
                raise InputError("It is not an equation.")
        self.test(TESTS, label or f"Test {self._n_tests}", rows)

    def _linear(self, tree: Node) -> Weights:
        symbol, parts = words(tree)[0] if words(tree) else "", nodes(tree)
        if tree.data == "number":
            return {CONSTANT: float(symbol)}
        if tree.data == "variable":
            return {self._parameter(symbol): 1.0}
        if tree.data in ("signed", "group"):
            return _sum({}, self._linear(parts[0]), -1 if symbol == "-" else 1)
        if tree.data == "arithmetic":
            a, b = map(self._linear, parts)
            if symbol in "+-":
                return _sum(a, b, -1 if symbol == "-" else 1)
            if symbol == "*" and set(a) == {CONSTANT}:
                return _sum({}, b, a[CONSTANT])
        raise InputError("It is not a linear equation of the parameters.")

    def _parameter(self, word: str) -> str:
        """SAS names a parameter by its variables and levels, run together."""
        known = defaultdict(list)
        for each in self._parameters:
            label = "".join(name + re.sub(r"\W", "_", level or "") for name, level in each)
            known[label.lower()].append(name_of(each))
        if len(known.get(word.lower(), [])) != 1:
            raise unknown("parameter", word, known)
        return known[word.lower()][0]

    def _contrast(self, text: str, alpha: float) -> None:
        tree = parse(text, "contrast")
        label, (written, *rest) = unquoted(words(tree)[0]).strip(), nodes(tree)
        options = read_options(rest[0] if rest else None)
        check_options(options, ("estimate", "alpha", "e", "singular"))
        rows = [
            dict(pair for each in nodes(row) for pair in self._weights(each))
            for row in nodes(written)
        ]
        self.test(CONTRASTS, label, rows)
        wanted = options["estimate"].value.lower() or "parm" if "estimate" in options else ""
        alpha = number_of(options, "alpha", alpha)
        for k, row in enumerate(rows if wanted else [], 1):
            found = self._estimate(row, alpha)
            for kind, prefix in {"parm": "", "exp": "ratio "}.items():
                if wanted in (kind, "both"):
                    table = self.tables[CONTRAST_ROWS]
                    table[numbered(f"{label} {kind.upper()} {k}", table)] = {
                        "estimate": found[prefix.strip() or "coef"],
                        "se": found[f"{prefix}se"],
                        "alpha": alpha,
                        **{end: found[prefix + end] for end in ("lower", "upper")},
                        **{column: found[column] for column in ("statistic", "p_value")},
                    }

    def _weights(self, tree: Node) -> Iterator[tuple[str, float]]:
        names, values = words(nodes(tree)[0]), list(map(float, words(tree)))
        terms = {tuple(sorted(map(str.lower, term))): term for term in self.design.terms}
        if (term := terms.get(tuple(sorted(map(str.lower, names))))) is None:
            raise unknown("effect", "*".join(names), map("*".join, self.design.terms))
        parameters, larger = self.design.parameters[term], self.design.containing(term)
        is_plain = len(term) == 1 and not larger and abs(sum(values[: len(parameters)])) < 1e-9
        if self.design.has_every_level(term, *larger) and not is_plain:
            raise InputError(
                "With PARAM=GLM, ranksurv reads only contrasts of a factor that has no products."
            )
        return zip(map(name_of, parameters), values)

    def _hazard_ratio(self, text: str, alpha: float) -> None:
        if not (found := re.fullmatch(rf"(?:{QUOTED})?\s*(\w+)\s*(?:/(.*))?", text, re.DOTALL)):
            raise InputError("It must name one variable.")
        name, units = self._variable(found[1]), UNITS.search(found[2] or "")
        options = read_options(UNITS.sub(" ", found[2] or ""))
        check_options(options, ("at", "diff", "cl", "alpha", "e", "plconv", "plmaxit"))
        partners = [v for term in self.design.terms if name in term for v in _without(name, term)]
        settings = self._settings(partners, options.get("at", Option()).group)
        if name in self.design.factors:
            changes = _level_pairs(self.design.factors[name], options.get("diff", Option()).value)
        else:
            sizes = constants(parse(units[1] if units else "1", "constants"))
            changes = {f"Unit={size:g}": (size, 0.0) for size in sizes}
        if prod(map(len, settings.values())) * len(changes) > MOST_RATIOS:
            raise InputError(f"It asks for more than {MOST_RATIOS:,} ratios.")
        table = self.tables[HAZARD_RATIOS]
        for (change, ends), values in product(changes.items(), product(*settings.values())):
            at = dict(zip(settings, values))
            if name in at:  # its square is in the model, so the ratio depends on where it starts
                ends = float(at[name]) + float(ends[0]), at[name]
            new, old = (self.design.row(at | {name: end}) for end in ends)
            result = self._estimate(_sum(new, old, -1), number_of(options, "alpha", alpha))
            where = (f"{v}={x if isinstance(x, str) else format(x, '.7g')}" for v, x in at.items())
            label = " ".join([name, change, *["At"] * bool(at), *where])
            table[numbered(label, table)] = {column: result[column] for column in RATIO_COLUMNS}
        if options.get("cl", Option("wald")).value.lower() != "wald":
            self.data.notes.append("The limits of HAZARDRATIO are Wald's, not profile limits.")

    def _variable(self, word: str) -> str:
        names = {name.lower(): name for term in self.design.terms for name in term}
        if word.lower() not in names:
            raise unknown("variable in the model called", word, names.values())
        return names[word.lower()]

    def _settings(self, names: list[str], text: str) -> dict[str, list[float | str]]:
        """By default a factor is at each of its levels, and a number at its mean."""
        given = parse(text, "settings").children if text.strip() else []
        asked = {self._variable(str(name)): value for name, value in zip(given[::2], given[1::2])}
        settings: dict[str, list[float | str]] = {}
        for name in names:
            value, factor = asked.get(name, "all"), self.design.factors.get(name)
            if not isinstance(value, str):
                settings[name] = [_setting(name, factor, each) for each in constants(value)]
            elif factor is not None:
                settings[name] = [factor.reference] if value.lower() == "ref" else [*factor.levels]
            elif self.rows is None:
                raise InputError(f"Give the value of {quote(name)} with AT().")
            else:
                settings[name] = [float(self.rows[name].mean())]
        return settings


def _setting(name: str, factor: Factor | None, value: float | str) -> float | str:
    if factor:
        return level_of(name, value if isinstance(value, str) else spelled(value), factor.levels)
    if isinstance(value, str):
        raise InputError(f"{quote(name)} takes numbers.")
    return value


def _level_pairs(factor: Factor, diff: str) -> dict[str, tuple[float | str, float | str]]:
    pairs = list(combinations(factor.levels, 2))
    if diff.lower() == "ref":
        pairs = [(level, factor.reference) for level in factor.levels if level != factor.reference]
    elif diff.lower() == "pairwise":
        pairs = [pair for a, b in pairs for pair in ((a, b), (b, a))]
    return {f"{a} vs {b}": (a, b) for a, b in pairs}


def _without(name: str, term: Term) -> Term:
    k = term.index(name)
    return term[:k] + term[k + 1 :]


def level_of(name: str, label: str, levels: list[str]) -> str:
    if (level := label if label in levels else label.strip()) not in levels:
        raise unknown(f"level of {name} called", label, levels)
    return level


def _sum(a: Weights, b: Weights, times: float) -> Weights:
    return {name: a.get(name, 0) + times * b.get(name, 0) for name in a | b}


def _equation(row: Weights) -> str:
    terms = (f"({weight:.17f}) * {name}" for name, weight in row.items() if name != CONSTANT)
    return f"{' + '.join(terms)} = {-row[CONSTANT]:.17f}"

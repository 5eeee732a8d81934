"""The factors of a formula, each evaluated on a table as numbers or as levels."""

import ast
import re
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array
from ranksurv.core.columns import as_covariate, is_categorical, row_of, to_categorical, to_numbers
from ranksurv.core.design import Slot
from ranksurv.core.errors import InputError, listing, quote, unknown
from ranksurv.core.messages import Note, Remedy

if TYPE_CHECKING:
    from formulaic import ModelMatrix, ModelSpec

MOST_PROBES = 8
FUNCTIONS = {"np": np, "pd": pd, "abs": abs}


@dataclass(frozen=True)
class FormulaFactor:
    """A column name, or a Python expression such as ``np.log(price)``."""

    text: str
    is_column: bool

    @cached_property
    def variables(self) -> list[str]:
        """The columns that it reads. formulaic's own list misses those in stateful transforms."""
        if self.is_column:
            return [self.text]
        from formulaic.transforms import TRANSFORMS

        quoted = re.findall(r"`([^`]*)`|\bQ\(['\"](.*?)['\"]\)", self.text)
        nodes = list(ast.walk(ast.parse(re.sub(r"`[^`]*`", "(0)", self.text), mode="eval")))
        called = {node.func for node in nodes if isinstance(node, ast.Call)}
        modules = {"contr", "int", "float", "str", "bool", *FUNCTIONS}
        contrasts = {name for name in TRANSFORMS if name[0].isupper() and len(name) > 2}
        names = [
            node.id
            for node in nodes
            if isinstance(node, ast.Name) and node not in called
            if node.id not in modules | contrasts
        ]
        return list(dict.fromkeys([a or b for a, b in quoted] + names))

    @property
    def label(self) -> str:
        """Its name in coefficients: ``C(region, ...)`` shows as ``region``."""
        if self.is_column:
            return str(self.text)
        wrapped = re.fullmatch(r"C\((?:(\w+)|`([^`]*)`)(?:,.*)?\)", self.text)
        return wrapped[1] or wrapped[2] if wrapped else self.text

    @property
    def written(self) -> str:
        """As it goes in a formula."""
        is_odd = self.is_column and not str(self.text).isidentifier()
        return f"`{self.text}`" if is_odd else self.text

    def check_columns(self, table: pd.DataFrame) -> None:
        for name in self.variables:
            if name not in table.columns:
                raise unknown("column", name, table.columns)

    def check_not_an_option(self) -> None:
        """Refuse the special terms of R's formulas, which are options here."""
        special = re.fullmatch(r"(strata|cluster|offset)\((.*)\)", self.text)
        if self.is_column or not special:
            return
        option, name = special[1], r"`[^`]*`|[^\W\d][\w.]*"
        names = [each.strip("`") for each in re.findall(name, special[2])]
        if re.sub(rf"{name}|[\s,]", "", special[2]) or not names:
            advice = Note(
                f"Add a column that holds {special[2]}, and name it in ", Remedy(**{option: ...})
            )
        else:
            advice = Note("Pass ", Remedy(**{option: names[0] if len(names) == 1 else names}))
        rankings = " A ranking is a stratum already." if option == "strata" else ""
        raise InputError(f"{self.text} does not go in the formula. ", advice, f".{rankings}")


class Encoder:
    """What a factor learned from the fitted rows, so that new rows are coded alike.

    `values` holds the fitted rows: level codes if `levels` is set, else (columns, rows) numbers.
    """

    def __init__(self, factor: FormulaFactor, table: pd.DataFrame) -> None:
        factor.check_columns(table)
        self.factor = factor
        self.levels: pd.Index | None = None
        self.names = [factor.label]
        self.contrasts: Array | None = None
        self.reference = 0
        self.is_portable = True
        self._symbols: dict[str, object] = {}  # no modules here, or a fit could not be pickled
        self.summaries: dict[str, object] = {}
        if not factor.is_column:
            self._learn_expression(table)
        elif is_categorical(column := as_covariate(table[factor.text])):
            coded = to_categorical(column)
            self._set_levels(coded.categories)
            self.values = coded.codes
        else:
            self.values = to_numbers(column)[None]

    def encode(self, table: pd.DataFrame) -> Array:
        """Evaluate the factor on other rows."""
        self.factor.check_columns(table)
        if not self.is_portable:
            raise InputError(
                f"{self.factor.text} depends on all rows at once, so it cannot be evaluated on "
                "other rows. Use center() or scale(), or make it a column before fitting."
            )
        if not self.factor.is_column:
            return self._read_matrix(self._evaluate(self._spec, table), table)
        column = table[self.factor.text]
        if self.levels is None:
            return to_numbers(column)[None]
        coded = to_categorical(column)
        codes = np.append(self.levels.get_indexer(coded.categories), -1)[coded.codes]
        self._check_seen(codes < 0, table)
        return codes

    def slots(self, values: Array, reduced: bool) -> tuple[list[str], list[Slot]]:
        """Lay out evaluated values as named columns, with or without a reference level."""
        if self.levels is None:
            return self.names, [Slot(k, column) for k, column in enumerate(values)]
        if not reduced:
            return self.names, [Slot(values.astype(np.int32), 1.0)]
        if self.contrasts is not None:
            slots = [Slot(k, column[values]) for k, column in enumerate(self.contrasts.T)]
            return self._contrast_names, slots
        kept = np.arange(len(self.levels)) != self.reference
        column = np.where(kept, np.cumsum(kept) - 1, -1).astype(np.int32)
        return [name for name, keep in zip(self.names, kept) if keep], [Slot(column[values], 1.0)]

    @property
    def learns_from_rows(self) -> bool:
        """Whether it uses a mean, knots or the like, which repeating a row would change."""
        has_state = not self.factor.is_column and self._spec.transform_state
        return bool(has_state or self.summaries or not self.is_portable)

    @property
    def origin(self) -> str:
        """Where all its columns are 0, which is where the terms that it multiplies are measured."""
        if self.levels is None:
            return f"{self.factor.label} = 0"
        if self.contrasts is not None:
            return f"the origin of the contrasts of {self.factor.label}"
        return f"{self.factor.label} = {self.levels[self.reference]}"

    def _set_levels(self, levels: pd.Index) -> None:
        self.levels = levels
        self.names = [f"{self.factor.label}[{level}]" for level in levels]

    def _learn_expression(self, table: pd.DataFrame) -> None:
        matrix = self._evaluate(f"0 + {{{self.factor.text}}}", table)
        self._spec = matrix.model_spec
        kind, state = next(iter(self._spec.encoder_state.values()))
        if kind.value == "categorical":
            self._set_levels(pd.Index(state["categories"], tupleize_cols=False))
        else:
            self.names = list(self._spec.column_names)
        self.values = self._read_matrix(matrix, table)
        if self.levels is not None:
            self._learn_contrasts(table, self.levels)
        frozen, self._symbols, self.summaries = freeze_summaries(
            self.factor.text, self._data(table, True)
        )
        if self._symbols:
            self._spec = self._evaluate(f"0 + {{{frozen}}}", table).model_spec
        self.is_portable = all(self._same_alone(table, row) for row in self._probes(table))

    def _probes(self, table: pd.DataFrame) -> list[int]:
        """Pick the rows likeliest to change when taken alone: the ends and the extremes."""
        numbers = table[self.factor.variables].select_dtypes("number").to_numpy(float).T
        columns = [np.atleast_2d(self.values)[0], *numbers]
        extremes = [int(pick(column)) for column in columns for pick in (np.argmin, np.argmax)]
        return list(dict.fromkeys([0, len(table) - 1, *extremes]))[:MOST_PROBES]

    def _learn_contrasts(self, table: pd.DataFrame, levels: pd.Index) -> None:
        present, examples = np.unique(self.values, return_index=True)
        if len(present) < len(levels):
            empty = listing(levels.delete(present))
            raise InputError(f"{self.factor.text} has no rows at {empty}. Remove those levels.")
        matrix = self._evaluate(f"1 + {{{self.factor.text}}}", table)
        coding = matrix.tocsr()[examples, 1:].toarray()
        reference = int(np.argmin(np.abs(coding).sum(axis=1)))
        if np.array_equal(coding, np.delete(np.eye(len(levels)), reference, axis=1)):
            self.reference = reference
        else:
            self.contrasts = coding
            names = matrix.model_spec.column_names[1:]
            self._contrast_names = [n.replace(self.factor.text, self.factor.label) for n in names]

    def _same_alone(self, table: pd.DataFrame, row: int) -> bool:
        """Catch expressions like ``x.rank()``, which would shift silently in predictions."""
        try:
            alone = self.encode(table.iloc[[row]])
        except InputError:
            return False
        return bool(np.allclose(alone[..., 0], self.values[..., row], rtol=1e-9, atol=1e-12))

    def _data(self, table: pd.DataFrame, is_fitted: bool) -> pd.DataFrame:
        data = table[self.factor.variables].reset_index(drop=True)
        is_wrapped = self.factor.text.startswith("C(")
        for name, stored in data.items():
            column = stored if is_wrapped and stored.dtype == object else as_covariate(stored)
            if is_categorical(column):
                levels = to_categorical(column)
                # New rows go in as plain values, which formulaic matches to the fitted levels.
                is_coded = is_fitted and column.dtype == "category"
                data[name] = levels if is_coded else np.asarray(levels, object)
            elif column.dtype.kind in "iuf" and not is_wrapped:
                data[name] = column.astype(float)  # powers of integers overflow silently
        return data

    def _evaluate(self, spec: "str | ModelSpec", table: pd.DataFrame) -> "ModelMatrix":
        from formulaic import model_matrix

        data = self._data(table, is_fitted=isinstance(spec, str))
        options = {"output": "sparse", "na_action": "ignore"} if isinstance(spec, str) else {}
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")  # bad values are reported by row instead
                return model_matrix(spec, data, context=FUNCTIONS | self._symbols, **options)
        except Exception as error:  # the expression is the user's own Python
            raise InputError(
                f"{self.factor.text} in the formula cannot be evaluated: "
                f"{str(error.__cause__ or error)[:200]}. An expression that gives text needs C()."
            ) from error

    def _read_matrix(self, matrix: "ModelMatrix", table: pd.DataFrame) -> Array:
        if self.levels is not None:
            dummies = matrix.tocsr()
            self._check_seen(dummies @ np.ones(len(self.levels)) != 1, table)
            return (dummies @ np.arange(len(self.levels))).astype(int)
        values = matrix.toarray().T.astype(float)
        bad = ~np.isfinite(values).all(axis=0)
        if bad.any():
            raise InputError(
                f"{self.factor.text} is not a finite number in {row_of(table, bad)}. "
                "Correct that row or change the transform."
            )
        return values

    def _check_seen(self, unseen: Array, table: pd.DataFrame) -> None:
        if unseen.any():
            found = listing(table[self.factor.variables].iloc[np.argmax(unseen)])
            raise InputError(
                f"{quote(self.factor.label)} is {found} in {row_of(table, unseen)}, which is not "
                f"a level of the model. Use one of {listing(np.asarray(self.levels))}."
            )


def freeze_summaries(
    text: str, data: pd.DataFrame
) -> tuple[str, dict[str, object], dict[str, object]]:
    """Swap each call that summarises columns for its value in `data`, so new rows meet the same.

    Gives the new expression, the values of the symbols in it, and those values by their source.
    """
    quoted = {name: f"_column{k}" for k, name in enumerate(re.findall(r"`([^`]*)`", text))}

    def spelled(node: ast.AST) -> str:
        names = list(re.findall(r"`[^`]*`", text))
        return re.sub(r"\b_column(\d+)\b", lambda match: names[int(match[1])], ast.unparse(node))

    columns = {quoted.get(name, name): column for name, column in data.items()} | dict(data.items())
    symbols: dict[str, object] = {}
    sources: dict[str, object] = {}

    class Freezer(ast.NodeTransformer):
        def visit_Call(self, node: ast.Call) -> ast.AST:
            value = _summary(node, columns, len(data))
            if value is None:
                return self.generic_visit(node)
            symbol = f"_summary{len(symbols)}"
            symbols[symbol] = sources[spelled(node)] = value
            return ast.Name(symbol, ast.Load())

    tree = ast.parse(re.sub(r"`([^`]*)`", lambda match: quoted[match[1]], text), mode="eval")
    return spelled(Freezer().visit(tree)), symbols, sources


def _summary(node: ast.Call, columns: dict[str, object], n_rows: int) -> object:
    """Give the call's value if it reads columns and yet has no value per row."""
    if not any(isinstance(each, ast.Name) and each.id in columns for each in ast.walk(node)):
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            value = eval(compile(ast.Expression(node), "formula", "eval"), FUNCTIONS | columns)
    except Exception:  # such as one of formulaic's transforms, which keep their own state
        return None
    is_short = (
        isinstance(value, np.ndarray | pd.Series) and value.ndim == 1 and len(value) != n_rows
    )
    return value if np.isscalar(value) or is_short else None

"""From the text of a formula to its terms, refusing one that misleads or would take forever."""

import ast
import re
from collections.abc import Collection, Hashable, Iterable
from typing import TYPE_CHECKING

from ranksurv.core.errors import InputError
from ranksurv.core.factors import FormulaFactor

if TYPE_CHECKING:
    from formulaic.parser.types import ASTNode, Token

Term = tuple[FormulaFactor, ...]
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

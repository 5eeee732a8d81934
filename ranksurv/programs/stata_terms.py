"""Stata's lists of variables and of terms, such as ``a-d`` and ``c.x##ib2.z``."""

import re
from fnmatch import fnmatchcase

from ranksurv.core.errors import InputError, listing, quote, unknown
from ranksurv.programs.data_set import DataSet
from ranksurv.programs.design import MOST_COEFFICIENTS, Design, Factor, Term, name_of, safe_label
from ranksurv.programs.expressions import as_number
from ranksurv.programs.grammar import Node, Statement, nodes, parse, words

CONTINUOUS = "c"
Typed = tuple[tuple[str, str], ...]  # a term's variables, each with its operator, such as ib2


def variables_named(word: str, data: DataSet) -> list[str]:
    """Spell out a name, the unique start of one, a run such as ``a-d``, or a pattern with ``*``."""
    columns = list(data.frame.columns)
    if data.unknown_variables and not all(end.strip() in columns for end in word.split("-")):
        raise data.unknown_variables
    if re.fullmatch(r"\w+\s*-\s*\w+", word):
        first, last = (
            columns.index(variables_named(end.strip(), data)[0]) for end in word.split("-")
        )
        found = columns[first : last + 1]
    elif re.search(r"[*?]", word):
        found = [name for name in columns if fnmatchcase(name, word) and "[" not in name]
    else:
        found = [word] if word in columns else [name for name in columns if name.startswith(word)]
        found = found if len(found) == 1 and word else []
    if not found or not all(re.fullmatch(r"\w+", name) for name in found):
        raise unknown("variable", word, columns)
    return found


def terms_of(tree: Node, data: DataSet, operator: str = "") -> list[Typed]:
    """Multiply out ``#``, ``##`` and parentheses."""
    if tree.data == "factor":
        own, *variables = words(tree)
        operator = own[:-1] or operator
        if variables:
            return [((name, operator),) for name in variables_named(variables[0], data)]
    parts = [terms_of(each, data, operator) for each in nodes(tree)]
    if tree.data in ("terms", "factor"):
        return [term for side in parts for term in side]
    if (len(parts[0]) + 1) * (len(parts[1]) + 1) > MOST_COEFFICIENTS:
        raise InputError(f"The model has more than {MOST_COEFFICIENTS:,} terms.")
    left, right = (
        [tuple((name, own or "i") for name, own in term) for term in side] for side in parts
    )
    products = [a + b for a in left for b in right]
    if any(
        own != CONTINUOUS and names_of(term).count(name) > 1
        for term in products
        for name, own in term
    ):
        raise InputError("A factor is multiplied by itself. For a square, write c.x#c.x.")
    return [*left, *right, *products] if tree.data == "factorial" else products


def names_of(term: Typed) -> Term:
    return tuple(name for name, _ in term)


def factors_of(typed: list[Typed], data: DataSet) -> dict[str, Factor]:
    """Give the variables that the terms use as factors, each with its levels and its base."""
    operators: dict[str, set[str]] = {}
    for term in typed:
        for name, operator in term:
            operators.setdefault(name, set()).add(
                operator or ("i" if len(term) > 1 else CONTINUOUS)
            )
    factors = {}
    for name, used in operators.items():
        if used == {CONTINUOUS}:
            as_number(data[name])
        elif CONTINUOUS in used or len(used - {"i"}) > 1:
            raise InputError(f"{quote(name)} has two meanings: {listing(sorted(used))}. Copy it.")
        else:
            factors[name] = _factor(data, name, min(used - {"i"}, default="i"))
    return factors


def _factor(data: DataSet, name: str, operator: str) -> Factor:
    column, categories = data[name].column, data.variable(name).categories
    values = sorted(column.unique().tolist())
    if data[name].is_text:
        values.sort(key=lambda value: categories.index(value) if value in categories else 0)
        order = "that of its categories" if categories else "alphabetical, as after encode"
        data.notes.append(f"{name} is text, so the order of its levels is {order}.")
    elif (column % 1).any() or (column < 0).any():
        raise InputError(f"As a factor, {quote(name)} must be whole numbers, 0 or more.")
    labels = {v: safe_label(v) if isinstance(v, str) else f"{v:.0f}" for v in values}
    levels, counts = list(labels.values()), column.map(labels).value_counts()
    found = re.fullmatch(r"i|i?b(?:\(?(n|first|last|freq|\d+)\)?|\(#(\d{1,6})\))", operator)
    if not found:
        raise InputError(f"ranksurv does not read the operator {operator}. on {quote(name)}.")
    named = {None: levels[0], "first": levels[0], "last": levels[-1], "n": levels[-1]}
    named["freq"] = max(levels, key=counts.get)
    base = (
        dict(enumerate(levels, 1)).get(int(found[2])) if found[2] else named.get(found[1], found[1])
    )
    if base not in levels:
        raise unknown(f"level of {name} called", found[1] or found[2], levels)
    return Factor(labels, base, "glm" if found[1] == "n" else "reference")


def rows_tested(statement: Statement, design: Design, data: DataSet) -> list[dict[str, float]]:
    """Read a test that some terms are 0, or that some variables have one coefficient."""
    parameters = {tuple(sorted(term)): each for term, each in design.parameters.items()}
    sides = [
        terms_of(parse(side, "terms", "Stata"), data) for side in re.split("==?", statement.rest)
    ]
    if (any(len(side) != 1 for side in sides) and len(sides) > 1) or (
        re.search(r"[-*]", statement.rest) and statement.keyword == "test"
    ):
        raise InputError("ranksurv reads only tests of terms, and of equal coefficients.")
    names: list[str] = []
    for term in (term for side in sides for term in side):
        key, has_level = tuple(sorted(names_of(term))), any(own[:1].isdigit() for _, own in term)
        if key not in parameters or has_level or (len(sides) > 1 and len(parameters[key]) > 1):
            raise InputError(f"{'#'.join(names_of(term))} is not a whole term of the model.")
        names += map(name_of, parameters[key])
    return (
        [{name: 1.0} for name in names]
        if len(sides) == 1
        else [{names[0]: 1.0, name: -1.0} for name in names if name != names[0]]
    )

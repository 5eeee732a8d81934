"""What the statements of a PROC PHREG step ask for. Whatever is not understood is refused."""

import re
from typing import NamedTuple

from ranksurv.core.errors import InputError, listing, quote, unknown
from ranksurv.cox.newton import SAS_GCONV
from ranksurv.crosscheck.their_results import CENSORING_VALUES
from ranksurv.programs.data_set import DataSet
from ranksurv.programs.design import MOST_COEFFICIENTS, Term
from ranksurv.programs.expressions import constants
from ranksurv.programs.grammar import Node, Statement, nodes, parse, part, words
from ranksurv.programs.sas_formats import ORDERS
from ranksurv.programs.sas_statements import all_of, executed, variable_list
from ranksurv.programs.sas_text import Option, Options, check_options, number_of, read_options

READ = (
    *("model", "class", "classes", "strata", "freq", "weight", "id", "where", "by", "format"),
    *("test", "contrast", "hazardratio", "label"),
)
NOT_COMPUTED = (
    *("assess", "baseline", "output", "estimate", "lsmeans", "lsmestimate", "slice", "store"),
    *("roc", "effectplot"),
)
LACKING = {
    "random": "ranksurv has no frailty models for survival data.",
    "bayes": "ranksurv has no Bayesian analysis.",
}
# After those that are read come the options that only print or save.
PROC_OPTIONS = (
    *("data", "covs", "covsandwich", "alpha", "noprint"),
    *("covm", "nosummary", "simple", "outest", "covout", "namelen", "plots", "plot", "atrisk"),
    *("zph", "multipass", "concordance", "rocoptions", "ev", "fast"),
)
MODEL_OPTIONS = (
    *("ties", "entry", "entrytime", "offset", "firth", "alpha", "selection", "gconv", "maxiter"),
    *("rl", "risklimits", "risklimit", "itprint", "covb", "corrb", "type1", "type3", "details"),
    *("nodummyprint", "nodesignprint", "nodp", "plconv", "roclabel"),
)
CLASS_OPTIONS = (
    *("ref", "reference", "param", "order", "desc", "descending", "missing"),
    *("cprefix", "lprefix"),
)
CODINGS = {"ref": "reference", "reference": "reference", "effect": "effect", "glm": "glm"}
TIES = ("breslow", "efron", "exact", "discrete")
MOST_ITERATIONS = 1_000


class Listed(NamedTuple):
    """A variable of a statement: what is in its parentheses, and the options after the slash."""

    statement: Statement
    group: str
    options: Options


class ClassVariable(NamedTuple):
    statement: Statement
    order: str
    coding: str
    reference: Option
    descends: bool
    has_missing_level: bool


class Request:
    """The step's options, and the role of each variable under its name in `data`."""

    def __init__(self, statements: list[Statement], options: Options, data: DataSet) -> None:
        self.data, self.options = data, options
        self.statements = [_as_meant(each, statements, data) for each in statements[1:]]
        for statement in self.all_of(*LACKING):
            raise statement.refused(LACKING[statement.keyword])
        self.programming = executed(self.statements, (*READ, *NOT_COMPUTED))
        if not (model := self.one("model")):
            raise InputError("The step has no MODEL statement.")
        self.model = model
        with model.blamed():
            self._read_model(parse(model.rest, "model"))
        self.classes = {
            name: _class_variable(each) for name, each in self._listed("class", "classes").items()
        }
        self.strata = self._listed("strata", known=("missing",))
        self.freq = self._single("freq", known=())
        self.weight = self._single("weight", known=("norm", "normalize"))
        self.normalises = any(re.search(r"/\s*\w", each.text) for each in self.all_of("weight"))
        sandwich = options.get("covs") or options.get("covsandwich")
        self.is_robust = sandwich is not None
        self.clusters = list(self._listed("id", known=())) if sandwich and sandwich.group else []
        if sandwich and sandwich.group.strip().lower() != "aggregate" * bool(self.clusters):
            raise InputError("ranksurv reads COVS, and COVS(AGGREGATE) with an ID statement.")
        with model.blamed():
            self._check_combinations()

    @property
    def alpha(self) -> float:
        return number_of(self.options, "alpha", 0.05)

    @property
    def stated(self) -> dict[str, set[str | float]]:
        """What Model Information may say of the step."""
        roles = {
            "Dependent": [self.time, self.entry],
            "Entry Time": [self.entry],
            "Censoring": [self.censor],
            "Frequency": [self.freq],
            "Weight": [self.weight],
            "Offset": [self.offset],
        }
        return {
            **{
                f"{role} Variable": {n.lower() for n in names if n} for role, names in roles.items()
            },
            CENSORING_VALUES: {value for value in self.censored if value == value},
        }

    def all_of(self, *keywords: str) -> list[Statement]:
        return all_of(self.statements, *keywords)

    def one(self, keyword: str) -> Statement | None:
        if len(found := self.all_of(keyword)) > 1:
            raise found[1].refused(f"It is the second {keyword.upper()} statement. Keep one.")
        return found[0] if found else None

    def terms(self, data: DataSet) -> list[Term]:
        """Give the effects, once `data` has the variables that the programming statements make.

        In a product, SAS puts the numbers first, and then the factors in the order of CLASS.
        """
        position = {name: k for k, name in enumerate(self.classes, 1)}
        terms: dict[Term, Term] = {}
        for effect in self._effects:
            for written in _multiplied_out(effect, data):
                names = [data.variable(name).name for name in written]
                names = [n for k, n in enumerate(names) if n not in position or n not in names[:k]]
                names.sort(key=lambda name: position.get(name, 0))
                terms.setdefault(tuple(sorted(names)), tuple(names))
        for name in {name for term in terms for name in term} - set(self.classes):
            if data[name].is_text:
                raise InputError(f"{quote(name)} is text, so it must be in a CLASS statement.")
        return list(terms.values())

    def _read_model(self, tree: Node) -> None:
        options = read_options(part(tree, "options"))
        if options.get("selection", Option("none")).value.lower() not in ("none", "n"):
            raise InputError(
                "ranksurv does not have SELECTION=. Write the model that was selected."
            )
        check_options(options, MODEL_OPTIONS)
        *entries, time = words(nodes(tree)[0])
        entries += [option.value for name, option in options.items() if name.startswith("entry")]
        if len(entries) > 1:
            raise InputError("It gives the entry time twice.")
        self.time = self.data.variable(time).name
        self.entry, self.censor, self.offset = (
            self.data.variable(name).name if name else None
            for name in ("".join(entries), words(tree)[0], options.get("offset", Option()).value)
        )
        censored = part(tree, "constants")
        self.censored = constants(censored) if censored else []
        if any(isinstance(value, str) for value in self.censored):
            raise InputError("The censoring values must be numbers.")
        self._effects = [
            effect for each in nodes(tree) if each.data == "effects" for effect in nodes(each)
        ]
        self.method = _method(options, self.alpha)
        self.has_limits = any(name == "rl" or name.startswith("risklimit") for name in options)

    def _listed(self, *keywords: str, known: tuple[str, ...] = CLASS_OPTIONS) -> dict[str, Listed]:
        """The options after the slash of any CLASS statement hold for all of them."""
        found: dict[str, Listed] = {}
        shared: Options = {}
        if len(keywords) == 1:
            self.one(*keywords)
        for statement in self.all_of(*keywords):
            with statement.blamed():
                tree = parse(statement.rest, "qualified")
                shared |= read_options(part(tree, "options"))
                check_options(shared, known)
                for item in nodes(nodes(tree)[0]):
                    for name in variable_list(item.children[:1], self.data):
                        each = Listed(statement, str(item.children[1] or "")[1:-1], shared)
                        found[self.data.variable(name).name] = each
        return found

    def _single(self, keyword: str, known: tuple[str, ...]) -> str | None:
        listed = self._listed(keyword, known=known)
        for statement, group, _ in listed.values():
            if group or len(listed) > 1:
                raise statement.refused("It takes one variable.")
        return next(iter(listed), None)

    def _check_combinations(self) -> None:
        ties = self.method["ties"]
        if self.freq and (self.is_robust or self.normalises):
            raise InputError("ranksurv does not read FREQ together with COVS or NORMALIZE.")
        if self.weight and ties in ("exact", "discrete"):
            raise InputError(f"SAS has no WEIGHT with TIES={str(ties).upper()}.")
        if "firth" in self.method and ties != "breslow":
            raise InputError("SAS has FIRTH only with TIES=BRESLOW.")
        if self.is_robust and ties in ("exact", "discrete"):
            self.data.notes.append(
                "SAS describes its sandwich for Breslow and Efron ties only. With tied events, its "
                "errors may differ from these."
            )


def _as_meant(statement: Statement, statements: list[Statement], data: DataSet) -> Statement:
    """Bring the label of a TEST inside it, and read ``STRATA=ID`` as Allison and Christakis do."""
    if found := re.fullmatch(r"(\w+)\s*:\s*test\b(.*)", statement.text, re.IGNORECASE | re.DOTALL):
        return statement._replace(text=f"test {found[1]}:{found[2]}")
    if found := re.fullmatch(r"strata\s*=([\w\s]+)", statement.text, re.IGNORECASE):
        whole = " ".join(each.text for each in statements)
        if len(re.findall(r"\bstrata\b", whole, re.IGNORECASE)) == 1:
            data.notes.append(
                f"Line {statement.line} is read as a STRATA statement. Write it without the =, "
                "since SAS can take it for an assignment and fit no strata."
            )
            return statement._replace(text=f"strata {found[1]}")
    return statement


def _method(options: Options, alpha: float) -> dict[str, object]:
    """Give the arguments of `fit_cox` that the options of MODEL ask for."""
    ties = options.get("ties", Option("breslow")).value.lower()
    if ties not in TIES:
        raise unknown("tie method", ties, TIES)
    method: dict[str, object] = {"ties": ties}
    if (gconv := number_of(options, "gconv", SAS_GCONV)) > SAS_GCONV:
        raise InputError("ranksurv does not stop earlier than at GCONV=1E-8.")
    if gconv == SAS_GCONV:
        method["convergence"] = "sas"
    if "firth" in options:
        method["firth"] = True
    if "maxiter" in options:
        method["max_iter"] = int(min(number_of(options, "maxiter", 0), MOST_ITERATIONS))
    if (alpha := number_of(options, "alpha", alpha)) != 0.05:
        method["alpha"] = alpha
    return method


def _class_variable(listed: Listed) -> ClassVariable:
    with listed.statement.blamed():
        options = listed.options | read_options(listed.group)
        check_options(options, CLASS_OPTIONS)
        order = options.get("order", Option("formatted")).value.lower()
        coding, shared = (
            each.get("param", Option("ref")).value.lower() for each in (options, listed.options)
        )
        if order not in ORDERS:
            raise InputError(f"ranksurv reads ORDER= as one of {listing(ORDERS)}.")
        if coding not in CODINGS or (coding == "glm") != (shared == "glm"):
            raise InputError("ranksurv reads PARAM=REF and EFFECT, and GLM for all variables.")
    return ClassVariable(
        listed.statement,
        order,
        CODINGS[coding],
        options.get("ref") or options.get("reference") or Option("last"),
        descends="desc" in options or "descending" in options,
        has_missing_level="missing" in options,
    )


def _multiplied_out(effect: Node, data: DataSet) -> list[Term]:
    """Spell out a run of variables, or ``a|b|c@2``."""
    if effect.data != "bar":
        return [(name,) for name in variable_list([effect], data)]
    terms: list[Term] = []
    most = float(words(effect)[0] or "inf")
    for new in (tuple(words(crossed)) for crossed in nodes(effect)):
        terms += [term for term in [new, *(old + new for old in terms)] if len(term) <= most]
        if len(terms) > MOST_COEFFICIENTS:
            raise InputError(f"The model has more than {MOST_COEFFICIENTS:,} effects.")
    return terms

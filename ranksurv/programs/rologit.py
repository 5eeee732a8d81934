"""One rologit or cmrologit command: its options, the rows that Stata would use, and the fit."""

import re

from ranksurv.core.errors import InputError, quote
from ranksurv.crosscheck.their_results import TESTS
from ranksurv.models.logit.fitting import fit as fit_rankings
from ranksurv.programs.data_set import DataSet, Value, constant
from ranksurv.programs.design import Design, Term
from ranksurv.programs.expressions import (
    Evaluator,
    as_number,
    binary,
    chained,
    choice,
    is_missing,
    leave_out_missing,
    negated,
)
from ranksurv.programs.grammar import Statement, nodes, parse, part, words
from ranksurv.programs.hypotheses import Hypotheses
from ranksurv.programs.stata_terms import (
    factors_of,
    names_of,
    rows_tested,
    terms_of,
    variables_named,
)
from ranksurv.programs.step import Fit, Printout, Step, called, fitted_cox
from ranksurv.rankings.rankings import Rankings

# An option may be cut short as far as its capitals, as the manual marks them.
OPTIONS = [
    *("GRoup", "REVerse", "INComplete", "TIES", "VCE", "Robust", "CLuster", "OFFset", "Level"),
    *("ALTWISE", "NOTEstrhs", "NOLOg", "LOg", "TRace", "NOCI", "NOPValues", "NOOMITted"),
    *("VSQUISH", "NOEMPTYcells", "BASElevels", "ALLBASElevels", "NOFVLABel", "FVWRAP"),
    *("CFORMAT", "PFORMAT", "SFORMAT", "NOLSTRETCH", "COEFLegend"),
]
TIES = ["EXactm", "EFRon", "BREslow", "NONE"]
WEIGHTS = ["FWeights", "PWeights", "IWeights"]
ERRORS = ["OIM", "Robust", "CLuster", "BOOTstrap", "JACKknife"]
STATA_REPLICATES = 50


class Rologit:
    """What a command asks for."""

    def __init__(self, statement: Statement, data: DataSet, case: list[str]) -> None:
        self.data, self.is_by_case = data, statement.keyword == "cmrologit"
        tree = parse(statement.rest, "command", "Stata")
        self.condition, self.rows = part(tree, "condition"), part(tree, "rows")
        options, weight = part(tree, "options"), part(tree, "weight")
        self.options = {
            _spelled_out("option", name, OPTIONS): argument[1:-1].strip()
            for name, argument in map(words, nodes(options) if options else [])
        }
        outcome, *self.typed = terms_of(nodes(tree)[0], data) or [()]
        if len(outcome) != 1 or outcome[0][1] or not self.typed:
            raise InputError("It needs the variable of ranks, and then some terms.")
        self.outcome, self.offset = outcome[0][0], self._one(self.options.get("offset"))
        self.group = self._group(case)
        self.weight_kind = _spelled_out("weight", words(weight)[0], WEIGHTS) if weight else ""
        self.weight = nodes(weight)[0] if weight else None
        self.cluster, self.errors = self._errors(is_panel=self.is_by_case and len(case) > 1)
        if not re.fullmatch(r"-?\d{1,15}", code := self.options.get("incomplete", "0")):
            raise InputError("incomplete() takes a whole number.")
        self.unranked = float(code)

    def fitted(self, blank: Step, tests: list[Statement]) -> Step:
        terms = list({tuple(sorted(term)): term for term in map(names_of, self.typed)}.values())
        weight = self._keep_usable_rows([name for term in terms for name in term])
        self._check_ranks()
        design = Design(
            list(map(_item_first, terms)), factors_of(self.typed, self.data), completes=True
        )
        options = self._ties(weight) | self._other_options(weight)
        route = self._as_rankings if self._are_rankings(design, weight) else self._as_survival
        result, data = design.fitted(self.data, route, options)
        hypotheses = Hypotheses(result, design, data, None)
        for statement in tests:
            with hypotheses.attempting(statement):
                hypotheses.test(TESTS, statement.text, rows_tested(statement, design, data))
        return hypotheses.step(blank, Printout(is_resampled="se" in self.errors))

    def _one(self, word: str | None) -> str | None:
        if word is not None and len(variables_named(word, self.data)) != 1:
            raise InputError(f"{quote(word)} must be one variable.")
        return word and variables_named(word, self.data)[0]

    def _group(self, case: list[str]) -> list[str]:
        if self.is_by_case and (not case or "group" in self.options):
            raise InputError(
                "cmrologit needs its cmset line before it, such as: cmset id, noalternatives"
            )
        if not self.is_by_case and not self.options.get("group"):
            raise InputError("rologit needs group().")
        return [
            str(self._one(name)) for name in (case if self.is_by_case else [self.options["group"]])
        ]

    def _errors(self, is_panel: bool) -> tuple[list[str], dict[str, object]]:
        """Give the clusters of robust errors, by default the groups; and the options of the fit."""
        typed, _, settings = self.options.get("vce", "oim").partition(",")
        kind, *name = typed.split() or ["?"]
        kind, cluster = _spelled_out("kind of vce()", kind, ERRORS), self.options.get("cluster")
        if kind in ("bootstrap", "jackknife"):
            if is_panel or cluster or re.sub(r"(r\w*|seed)\(\d{1,9}\)|nodots|\s", "", settings):
                raise InputError(f"ranksurv reads vce({kind}) only with reps() and seed().")
            if kind == "jackknife":
                return [], {"se": kind}
            self.data.notes.append("The bootstrap's draws, and so its errors, are not Stata's.")
            replicates = re.search(r"r\w*\((\d+)", settings)
            return [], {
                "se": kind,
                "replicates": int(replicates[1]) if replicates else STATA_REPLICATES,
            }
        if kind == "cluster" or cluster is not None:
            clusters = [str(self._one(cluster or " ".join(name)))]
        elif is_panel:
            raise InputError("For panel data, say which errors are meant with vce(cluster).")
        elif kind == "robust" or "robust" in self.options or self.weight_kind == "pweights":
            clusters = self.group
        else:
            return [], {}
        return clusters, {"cluster": clusters, "small_sample": True}

    def _keep_usable_rows(self, covariates: list[str]) -> str | None:
        """Give the name of the weights, if there are any."""
        data, evaluator = self.data, Evaluator(self.data, "Stata")
        if self.rows:
            found = re.fullmatch(
                r"([1-9]\d{0,11}|f)(?:/(\d{1,12}|l))?", words(self.rows)[0].replace(" ", "")
            )
            if not found:
                raise InputError("ranksurv reads in only as first/last.")
            first = 1 if found[1] == "f" else int(found[1])
            last = len(data.frame) if found[2] == "l" else int(found[2] or first)
            data.keep_range(first - 1, last)
        if self.condition:
            data.keep_rows(evaluator.truth(nodes(self.condition)[0]))
        weight = data.assign("_weight", evaluator.number(self.weight)) if self.weight else None
        names = [self.outcome, *covariates, self.offset, weight, *self.cluster]
        leave_out_missing(data, list(self.group))
        if self.is_by_case and "altwise" not in self.options:
            lacks = chained("|", (is_missing(data[name]) for name in names if name))
            cases = lacks.column.groupby([data.frame[name] for name in self.group]).transform("any")
            code = f"({lacks.code}).groupby([df[name] for name in {self.group!r}]).transform('any')"
            data.keep_rows(negated(Value(code, cases)), "of cases that have a missing value")
        leave_out_missing(data, names)
        if weight:
            data.keep_rows(binary(data[weight], "!=", constant(0.0)), "with a weight of 0")
        data.check_has_rows()
        return weight

    def _check_ranks(self) -> None:
        frame, is_ranked = self.data.frame, self._is_ranked().column
        if not is_ranked.any():
            raise InputError(f"Every {self.outcome} is {self.unranked:g}, which means unranked.")
        if not is_ranked.all() and frame[self.outcome][is_ranked].min() < -1:
            raise InputError("With ranks below -1, rologit does not put the unranked last.")
        if self.cluster and (frame.groupby(self.group)[self.cluster].nunique() > 1).any(axis=None):
            raise InputError("Each group must lie within one cluster.")

    def _is_ranked(self) -> Value:
        return binary(as_number(self.data[self.outcome]), "!=", constant(self.unranked))

    def _ties(self, weight: str | None) -> dict[str, object]:
        """Choose the method as rologit does. Where it sees no ties, it leaves it at Breslow's."""
        ranked = self.data.frame[self._is_ranked().column]
        has_ties = ranked.duplicated([*self.group, self.outcome]).any()
        ties = ""
        if "ties" in self.options:
            ties = _spelled_out("tie method", self.options["ties"], TIES)
        elif has_ties:
            ties = "efron" if self.cluster else "exactm"
            ties = "breslow" if self.weight_kind == "pweights" else ties
        if ties == "exactm" and (self.cluster or self.weight_kind == "iweights"):
            raise InputError("With robust errors or iweights, exactm cannot be had. Give ties().")
        if ties == "efron" and weight:
            raise InputError("Stata has no weights with ties(efron). Write ties(breslow).")
        if not has_ties:
            return {"ties": "breslow"} if weight else {}
        if ties == "exactm":
            self.data.notes.append(
                "Ties follow Stata's 15-point approximation to exactm, so as to give its figures. "
                "For the accurate ones, change 'laguerre' to 'exact' in the code."
            )
        if ties == "exactm" and weight:
            self.data.notes.append(
                "rologit repeats a row with an fweight inside its group, which makes false ties. "
                "For copies of a whole ranking, expand it under new ids."
            )
        return {"ties": "laguerre" if ties == "exactm" else ties}

    def _other_options(self, weight: str | None) -> dict[str, object]:
        options = dict(self.errors)
        if weight:
            options["count" if self.weight_kind == "fweights" else "weights"] = weight
        if self.weight_kind == "iweights" and not self.errors:
            options["se"] = "naive"
        if self.offset:
            options["offset"] = self.offset
        if "level" in self.options:
            if not re.fullmatch(r"\d\d(\.\d+)?", self.options["level"]):
                raise InputError("level() takes a number from 10 to 99.99.")
            options["alpha"] = round(1 - float(self.options["level"]) / 100, 10)
        return options

    def _are_rankings(self, design: Design, weight: str | None) -> bool:
        """Whether `rs.fit` would take the weights, the clusters and the names as Stata does."""
        frame, used = self.data.frame, {name for term in design.terms for name in term}
        if weight and (
            self.weight_kind != "pweights"
            or (frame.groupby(self.group)[weight].nunique() > 1).any()
        ):
            return False
        ranked = self._is_ranked().column.groupby([frame[name] for name in self.group])
        if self.cluster and ((ranked.sum() == 0) | (ranked.size() == 1)).any():
            return False  # Stata counts such a group among its clusters
        if "item" in used and ("item" not in design.factors or not self._has_items()):
            return False
        roles = {*self.group, *self.cluster, self.outcome, self.offset}
        return not ({"stage", self.outcome} & used or {"stage", "item"} & roles)

    def _has_items(self) -> bool:
        frame = self.data.frame
        if "item" not in frame or frame["item"].isna().any() or (frame["item"] == "").any():
            return False
        return not frame.duplicated([*self.group, "item"]).any()

    def _as_rankings(self, data: DataSet, formula: str, options: dict[str, object]) -> Fit:
        reserved = {"stage"} if self._has_items() else {"stage", "item"}
        data.keep_columns(set(data.frame.columns) - reserved)
        reading: dict[str, object] = {"id": self.group[0] if len(self.group) == 1 else self.group}
        reading |= {
            "rank": self.outcome,
            "best": "lowest" if "reverse" in self.options else "highest",
        }
        if not self._is_ranked().column.all():
            reading["unranked"] = int(self.unranked)
        rankings = called(
            data, "rankings = rs.Rankings.from_long(df", Rankings.from_long, data.frame, **reading
        )
        baselines = dict(options.pop("baselines", {}))  # type: ignore[call-overload]
        if "item" in baselines:
            options["reference"] = baselines.pop("item")
        options |= {"baselines": baselines} if baselines else {}
        options |= {"all_tied": "keep"} if options.get("ties") in ("efron", "breslow") else {}
        return called(data, "fit = rs.fit(rankings", fit_rankings, rankings, formula, **options)

    def _as_survival(self, data: DataSet, formula: str, options: dict[str, object]) -> Fit:
        """Fit the records that rologit passes on to Stata's Cox routine."""
        ranks, is_ranked = data[self.outcome], self._is_ranked()
        low, high = (
            constant(float(end)) for end in ranks.column[is_ranked.column].agg(["min", "max"])
        )
        time = binary(ranks, "-", low) if "reverse" in self.options else binary(high, "-", ranks)
        data.assign("_time", choice(is_ranked, time, constant(high.column[0] - low.column[0] + 1)))
        data.assign("_event", as_number(is_ranked))
        data.notes.append(
            "The rows are fitted as survival records, a stratum for each group, as rologit does."
        )
        return fitted_cox("_time", "_event", data, formula, {"strata": self.group, **options})


def _spelled_out(kind: str, word: str, known: list[str]) -> str:
    for each in known:
        if each.lower().startswith(word) and len(word) >= sum(map(str.isupper, each)):
            return each.lower()
    raise InputError(
        f"The {kind} {quote(word)} could change the fit, and ranksurv does not have it."
    )


def _item_first(term: Term) -> Term:
    """As `rs.fit` names its coefficients."""
    return tuple(sorted(term, key=lambda name: name != "item"))

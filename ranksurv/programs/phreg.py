"""Fitting one PROC PHREG step: the rows and levels that SAS uses, and the call of `fit_cox`."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ranksurv.core.arrays import merge_round_off
from ranksurv.core.errors import InputError, quote
from ranksurv.crosscheck.figures import Table
from ranksurv.crosscheck.their_results import EVENTS, OBSERVATIONS
from ranksurv.programs import helpers
from ranksurv.programs.data_set import DataSet, Value, constant, spelled
from ranksurv.programs.design import MOST_CELLS, Design, Factor, name_of
from ranksurv.programs.expressions import (
    as_number,
    binary,
    constants,
    is_missing,
    leave_out_missing,
    method,
    negated,
    numpy,
)
from ranksurv.programs.grammar import Refusal, Statement, parse
from ranksurv.programs.hypotheses import Hypotheses, level_of
from ranksurv.programs.phreg_request import NOT_COMPUTED, PROC_OPTIONS, Request
from ranksurv.programs.sas_formats import Formats, labels_of
from ranksurv.programs.sas_statements import (
    ALWAYS,
    Runner,
    all_of,
    apply_formats,
    apply_options,
    apply_where,
    by_variables,
)
from ranksurv.programs.sas_text import Option, check_options, procedure_options
from ranksurv.programs.step import MOST_STEPS, Printout, Step, fitted_cox


def fit_phreg(blank: Step, step: list[Statement], data: DataSet, formats: Formats) -> list[Step]:
    """Fit the step, once for each BY group."""
    options = procedure_options(step[0])
    check_options(options, PROC_OPTIONS)
    wheres = all_of(step, "where")
    apply_options(data, options.get("data", Option()).group, may_count_rows=not wheres)
    apply_where(data, wheres)
    request, steps = Request(step, options, data), []
    for statement in request.all_of("format"):
        apply_formats(data, statement)
    for by, group in _by_groups(request.one("by"), data, formats).items():
        try:
            with request.model.blamed():
                steps.append(Sample(request, group.copy(), formats).fitted(replace(blank, by=by)))
        except Refusal as refusal:
            steps.append(replace(blank, by=by, refusal=refusal.message))
    return steps


class Sample:
    """The rows to fit, `data`, made ready as the request says.

    `subjects` has the rows that SAS counts as used. Where the programming statements read the time,
    `data` has each of those once for every event time at which it is at risk. `roles` gathers the
    arguments of `fit_cox` that name columns.
    """

    def __init__(self, request: Request, data: DataSet, formats: Formats) -> None:
        self.request, self.data, self.formats = request, data, formats
        self.n_read = len(data.frame)
        self._leave_out_unusable_rows()
        self.strata = list(map(self._stratum, request.strata))
        self.roles = self._roles()
        self.subjects = data.copy()
        self._run_programming(self.subjects)
        read = set(self.subjects.names_read)
        self.terms = request.terms(self.subjects)
        self.covariates = list(dict.fromkeys(name for term in self.terms for name in term))
        self.depends_on_time = request.time in read
        if self.depends_on_time:
            self._run_at_event_times(read)
        else:
            self.data = self.subjects
            self._leave_out_incomplete(self.data)
            self.subjects = self.data.copy()

    def fitted(self, blank: Step) -> Step:
        request = self.request
        factors = {name: self._factor(name) for name in request.classes if name in self.covariates}
        design, counts = Design(self.terms, factors), self._counts()
        self._normalise_weights()
        self._keep_times_apart()
        fit = partial(fitted_cox, *self._outcome())
        result, data = design.fitted(self.data, fit, self.roles | request.method)
        has_plain_means = not (self.depends_on_time or request.freq or request.weight)
        hypotheses = Hypotheses(result, design, data, data.frame if has_plain_means else None)
        hypotheses.of_sas(request.statements, request.alpha)
        for statement in request.all_of(*NOT_COMPUTED):
            data.notes.append(f"Line {statement.line}: {statement.keyword.upper()} is passed over.")
        names = {
            " ".join(["*".join(term), *(level or "" for _, level in each)]): name_of(each)
            for term, parameters in design.parameters.items()
            for each in parameters
        }
        printout = Printout(
            names,
            counts,
            request.stated,
            is_shown="noprint" not in request.options,
            is_penalised="firth" in request.method,
            has_limits=request.has_limits,
        )
        return hypotheses.step(blank, printout)

    def _leave_out_unusable_rows(self) -> None:
        data, request = self.data, self.request
        times = list(filter(None, (request.entry, request.time)))
        numbers = list(filter(None, (*times, request.censor, request.freq, request.weight)))
        for name in numbers:
            as_number(data[name])
        strata = [name for name, each in request.strata.items() if "missing" not in each.options]
        leave_out_missing(data, [*numbers, *strata])
        for name in times:
            data.keep_rows(binary(data[name], ">=", constant(0.0)), f"with a negative {name}")
        if request.entry:
            is_at_risk = binary(data[request.entry], "<", data[request.time])
            data.keep_rows(is_at_risk, "with no time at risk")
        if name := request.freq or "":
            data.keep_rows(binary(data[name], ">=", constant(1.0)), f"with {name} below 1")
        if name := request.weight or "":
            data.keep_rows(binary(data[name], ">", constant(0.0)), f"with {name} of 0 or less")
        data.check_has_rows()

    def _stratum(self, name: str) -> str:
        """Strata are the formatted values, or the intervals that a list of cuts begins."""
        data, (statement, cuts, _) = self.data, self.request.strata[name]
        value = data[name]
        with statement.blamed():
            if cuts:
                ends = constants(parse(cuts, "constants"))
                if is_missing(value).column.any() or not all(isinstance(e, float) for e in ends):
                    raise InputError("ranksurv reads intervals only of numbers, none missing.")
                code = f"np.digitize({value.code}, {spelled(sorted(ends))})"
                number = np.digitize(as_number(value).column, np.sort(ends))
                return data.assign(f"_{name}", Value(code, pd.Series(number, data.frame.index)))
            if not (value.column.hasnans or data.variable(name).format):
                return name
            labels = labels_of(data, name, self.formats, "internal")
            if len(set(labels.values())) == len(labels) and not value.column.hasnans:
                return name
            return data.assign(f"_{name}", method(value, "map", labels))

    def _roles(self) -> dict[str, object]:
        data, request = self.data, self.request
        count = request.freq
        if count and (data[count].column % 1).any():
            data.notes.append(f"As in SAS, the frequencies in {count} are cut to whole numbers.")
            count = data.assign("_count", numpy("floor", data[count]))
        roles = {
            "entry_col": request.entry,
            "strata": self.strata,
            "count": count,
            "weights": request.weight,
            "offset": request.offset,
            "cluster": request.clusters,
            "se": "robust" if request.is_robust else request.weight and "naive",
        }
        return {role: columns for role, columns in roles.items() if columns}

    @property
    def _other_roles(self) -> set[str]:
        """The variables that are more than plain covariates."""
        request = self.request
        single = request.time, request.entry, request.censor, request.offset
        listed = *request.classes, *request.strata, *request.clusters
        return set(filter(None, (*single, *listed, request.freq, request.weight)))

    def _run_programming(self, data: DataSet) -> None:
        runner = Runner(data)
        runner.run(self.request.programming)
        for name, statement in runner.assigned.items():
            if name in self._other_roles:
                raise statement.refused(
                    f"{name} is not a plain covariate. Change it in a DATA step."
                )
        if runner.kept is not ALWAYS or runner.written or runner.counts_rows:
            raise self.request.programming[0].refused(
                "These statements count or leave out rows. Use WHERE, or a DATA step."
            )

    def _run_at_event_times(self, read: set[str]) -> None:
        data, request, subjects = self.data, self.request, self.subjects
        if request.time in self.covariates or request.normalises:
            raise InputError(
                "Beside statements that depend on time, ranksurv does not read NORMALIZE, or the "
                "time as an effect. Use a copy of the variable."
            )
        rows = subjects.frame["_row"] = pd.Series(np.arange(len(data.frame)), data.frame.index)
        data.assign("_row", Value("np.arange(len(df))", rows))
        data.assign("_event", as_number(self._is_event(data)))
        needed = {*read, *self.covariates, *self._other_roles, *self.strata}
        data.keep_columns({*needed, "_row", "_event", "_count"})
        self._split_at_event_times()
        self._run_programming(data)
        at_risk = data.frame["_row"]
        self._leave_out_incomplete(subjects)
        self._leave_out_incomplete(data)
        if not data.frame["_row"].equals(at_risk[at_risk.isin(subjects.frame["_row"])]):
            raise InputError(
                "A variable of the model is missing at only some of a subject's times. "
                "Give it a value at all times, or leave out those subjects with WHERE."
            )
        data.notes = [*subjects.notes, "The statements are run at each event time, on split rows."]
        self.roles["entry_col"] = "_start"
        if request.is_robust:
            self.roles.setdefault("cluster", "_row")

    def _split_at_event_times(self) -> None:
        data, time, entry = self.data, self.request.time, self.request.entry
        frame = data.frame
        keys = [frame[name] for name in self.strata] or np.zeros(len(frame))
        times = frame[time].where(frame["_event"] == 1).groupby(keys)
        if (times.nunique() * times.size()).sum() * (frame.shape[1] + len(self.terms)) > MOST_CELLS:
            raise InputError(
                f"Split at each event time, the rows would make more than {MOST_CELLS:,} cells. "
                "Use (start, stop) rows; or in Python, put the time in the formula of fit_cox()."
            )
        code = f"{data.use(helpers.at_event_times)}(df, {time!r}, {entry!r}, {self.strata!r})"
        data.change(code, helpers.at_event_times(frame, time, entry, self.strata))

    def _leave_out_incomplete(self, data: DataSet) -> None:
        request = self.request
        kept = [name for name, each in request.classes.items() if each.has_missing_level]
        leave_out_missing(data, [n for n in (*self.covariates, request.offset) if n not in kept])
        for name in [*request.classes, *request.clusters]:
            if name not in kept and is_missing(data[name]).column.any():
                raise InputError(
                    f"{quote(name)}, in CLASS or ID but not in the model, has missing values, and "
                    "SAS may leave out those rows. Take it out, or leave them out with WHERE."
                )
        data.check_has_rows()

    def _factor(self, name: str) -> Factor:
        request = self.request
        statement, order, coding, wanted, descends, _ = request.classes[name]
        with statement.blamed():
            labels = labels_of(self.subjects, name, self.formats, order)
            levels = list(dict.fromkeys(labels.values()))
            if order in ("data", "freq"):  # it is not known which rows SAS counts for these
                of_all = dict.fromkeys(labels_of(request.data, name, self.formats, order).values())
                is_weighted = order == "freq" and (request.freq or request.weight)
                if is_weighted or [level for level in of_all if level in levels] != levels:
                    raise InputError(f"The order of {quote(name)} depends on which rows count.")
            levels = levels[::-1] if descends else levels
            ends = {} if wanted.is_quoted else {"first": levels[0], "last": levels[-1]}
            reference = level_of(name, ends.get(wanted.value.lower(), wanted.value), levels)
            if coding == "glm":  # there, the reference moves to the end
                levels.sort(key=lambda level: level == reference)
            position = {level: k for k, level in enumerate(levels)}
            in_order = dict(sorted(labels.items(), key=lambda item: position[item[1]]))
            return Factor(in_order, reference, coding)

    def _is_event(self, data: DataSet) -> Value:
        if not self.request.censor:
            return constant(True)
        return negated(method(data[self.request.censor], "isin", self.request.censored))

    def _counts(self) -> dict[str, Table]:
        """Give the numbers of rows and events that SAS prints, by stratum too."""
        frame, request = self.subjects.frame, self.request
        total = np.floor(frame[request.freq]) if request.freq else pd.Series(1, frame.index)
        counts = pd.DataFrame({"total": total, "event": total * self._is_event(self.subjects).data})
        if not counts["event"].any():
            raise InputError("Every row is censored.")
        table = counts.sum().to_frame("Total").T
        if self.strata and self.strata == list(request.strata):
            by_stratum = counts.groupby([frame[name] for name in self.strata]).sum()
            labels = [f"Stratum {k + 1}" for k in range(len(by_stratum))]
            table = pd.concat([by_stratum.set_axis(labels), table])
        table["censored"] = table["total"] - table["event"]
        table["percent censored"] = 100 * table["censored"] / table["total"]
        rows = {"Read": {"count": float(self.n_read)}, "Used": {"count": float(len(frame))}}
        return {OBSERVATIONS: rows, EVENTS: table.to_dict("index")}

    def _normalise_weights(self) -> None:
        if self.request.weight and self.request.normalises:
            weight = self.data[self.request.weight]
            mean = Value(f"{weight.code}.mean()", float(weight.column.mean()))
            self.roles["weights"] = self.data.assign("_weight", binary(weight, "/", mean))

    def _keep_times_apart(self) -> None:
        """`fit_cox` ties times that differ only by round-off, and SAS takes them as they are."""
        data, entry = self.data, self.roles.get("entry_col")
        names = [self.request.time, *([str(entry)] if entry else [])]
        times = data.frame[names].to_numpy(float)
        if (merge_round_off(times) == times).all():
            return
        if set(names) & set(self.covariates):
            raise InputError("Some times differ only by round-off. Round them.")
        data.frame[names] = np.unique(times).searchsorted(times)
        data.code.append(f"df[{names!r}] = np.unique(df[{names!r}]).searchsorted(df[{names!r}])")
        data.notes.append(
            "Some times differ only by round-off. They are kept apart, and so replaced by their "
            "order; if they are meant to be tied, round them in the program."
        )

    def _outcome(self) -> tuple[str, str | None]:
        """Name the columns of the time and the event, which must not be covariates as well."""
        data, time, event = self.data, self.request.time, self.request.censor
        if self.depends_on_time:
            return time, "_event"
        if time in self.covariates:
            time = data.assign("_time", data[time])
        is_event = self._is_event(data)
        if event and (event in self.covariates or (data[event].column != is_event.column).any()):
            event = data.assign("_event", as_number(is_event))
        return time, event


def _by_groups(statement: Statement | None, data: DataSet, formats: Formats) -> dict[str, DataSet]:
    groups = {"": data}
    if statement is None:
        return groups
    with statement.blamed():
        if re.search(r"\b(notsorted|groupformat)\b", statement.text, re.IGNORECASE):
            raise InputError("ranksurv reads only BY groups that are sorted.")
        data.check_has_rows()
        variables = by_variables(statement, data)
        if len(data.frame[list(variables)].drop_duplicates()) > MOST_STEPS:
            raise InputError(f"There are more than {MOST_STEPS:,} groups, which is the limit.")
        for name, ascends in variables.items():
            groups = {
                f"{before} {name}={label}".strip(): part
                for before, group in groups.items()
                for label, part in list(_split(group, name, formats))[:: 1 if ascends else -1]
            }
    return groups


def _split(data: DataSet, name: str, formats: Formats) -> Iterator[tuple[str, DataSet]]:
    labels = labels_of(data, name, formats, "internal")
    if len(set(labels.values())) < len(labels):
        raise InputError(f"The format of {quote(name)} joins some groups. Make a variable of them.")
    for value, label in labels.items():
        part = data.copy()
        part.keep_rows(method(part[name], "isin", [value]))
        yield label, part

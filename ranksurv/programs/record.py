"""A program's steps beside its output, and the record of that as a page or as JSON."""

import hashlib
import os
import platform
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from importlib import metadata, resources
from pathlib import Path

import numpy as np

from ranksurv import __version__
from ranksurv.core.errors import InputError, listing, plural
from ranksurv.core.messages import for_command_line
from ranksurv.core.parallel import progress
from ranksurv.crosscheck.comparison import NEED_THE_PROGRAM, match_names, sas_slack, widest_gap
from ranksurv.crosscheck.figures import Pair, SideBySide, Table, first_few, side_by_side
from ranksurv.crosscheck.judging import NEAR
from ranksurv.crosscheck.reading import read_results
from ranksurv.crosscheck.their_results import (
    CENSORING_VALUES,
    EVENTS,
    HAZARD_RATIOS,
    OBSERVATIONS,
    TYPE_3,
    TheirResults,
    of_estimates,
)
from ranksurv.crosscheck.verdict import CrossCheck
from ranksurv.display.document import Document, printable
from ranksurv.programs.data_set import spelled
from ranksurv.programs.step import Step

AGREE, DISAGREE, NOT_CHECKED = "AGREE", "DISAGREE", "NOT CHECKED"
FITTED, REFUSED = "FITTED", "REFUSED"
OUTCOMES = {True: AGREE, False: DISAGREE, None: NOT_CHECKED}
LIBRARIES = ("numpy", "scipy", "pandas")
OF_THE_STEP = (OBSERVATIONS, EVENTS, TYPE_3, *NEED_THE_PROGRAM)


@dataclass(frozen=True)
class Entry:
    """One step or fit. `results` holds our tables where no figures were compared."""

    title: str
    outcome: str
    verdict: str
    source: str = ""
    code: str = ""
    compared: SideBySide = field(default_factory=SideBySide)
    notes: Sequence[str] = ()
    results: Document | None = None
    line: int | None = None


@dataclass(frozen=True)
class Record:
    """What was compared with what, and how it came out. `files` maps each role to a path."""

    entries: list[Entry]
    files: Mapping[str, str]
    command: str = ""
    unpaired: Sequence[str] = ()

    @property
    def outcome(self) -> str:
        """AGREE only if every step does."""
        outcomes = {entry.outcome for entry in self.entries}
        if DISAGREE in outcomes or outcomes in ({AGREE}, {FITTED}):
            return DISAGREE if DISAGREE in outcomes else outcomes.pop()
        return "INCOMPLETE" if outcomes & {AGREE, FITTED} else NOT_CHECKED

    @property
    def verdict(self) -> str:
        outcomes = [entry.outcome for entry in self.entries]
        words = {AGREE: "agreed", DISAGREE: "disagreed"}
        words |= {outcome: outcome.lower() for outcome in (FITTED, REFUSED, NOT_CHECKED)}
        tally = ", ".join(
            f"{outcomes.count(o)} {word}" for o, word in words.items() if o in outcomes
        )
        verdict = f"{self.outcome}: of {plural(len(outcomes), 'step')}, {tally}."
        compared = sum((entry.compared for entry in self.entries), SideBySide())
        if compared.pairs:
            verdict += f" {_tally(compared)}"
        if n := len(self.unpaired) + len(compared.not_compared):
            verdict += f" Not compared: {plural(n, 'table')}, or parts of them."
        return verdict

    def content(self) -> dict[str, object]:
        """Give everything, as plain data. Its keys are a promise to users' scripts."""
        versions = {"ranksurv": __version__, "Python": platform.python_version()}
        return {
            "outcome": self.outcome,
            "verdict": self.verdict,
            "command": self.command,
            "time": f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
            "files": [
                {"role": role, "name": Path(path).name, "sha256": _sha256(path)}
                for role, path in self.files.items()
            ],
            "versions": versions | {name: metadata.version(name) for name in LIBRARIES},
            "steps": list(map(_content, self.entries)),
            "not_compared": list(self.unpaired),
        }

    def page(self) -> str:
        """Write one page that loads and runs nothing."""
        from jinja2 import Environment, StrictUndefined

        environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
        environment.filters |= {"printable": printable, "like": _with_more_digits}
        template = resources.files(__package__).joinpath("record.html").read_text("utf-8")
        results = [
            entry.results and replace(entry.results, title="Results of ranksurv", notes=()).html()
            for entry in self.entries
        ]
        return environment.from_string(template).render(**self.content(), results=results)


def entry_of_check(title: str, check: CrossCheck, code: str = "") -> Entry:
    """Record the outcome of a fit's own `crosscheck`."""
    pairs = [Pair(*row) for row in check.figures.itertuples(index=False)]
    results = None if pairs else Document("", tables={"Largest gaps": check.table})
    compared = SideBySide(pairs, list(check.not_compared))
    return Entry(
        title, OUTCOMES[check.agrees], check.verdict, "", code, compared, check.notes, results
    )


def entry_of_step(step: Step, style: str) -> Entry:
    """Record a step that has no output to compare with."""
    if step.fit is None:
        return Entry(step.title, REFUSED, step.refusal or "", step.source, line=step.line)
    results = step.document(style)
    return Entry(
        step.title,
        FITTED,
        "",
        step.source,
        step.code,
        notes=results.notes,
        results=results,
        line=step.line,
    )


def compare_steps(
    steps: list[Step], path: str | os.PathLike[str], style: str
) -> tuple[list[Entry], list[str]]:
    """Compare each step with its part of the listing; also name the models that belong to none."""
    procedure = "PHREG" if style == "sas" else "ROLOGIT"
    models = read_results(path)
    candidates = [model for model in models if model.procedure in (None, procedure, "TPHREG")]
    paired, entries = _paired(steps, candidates), []
    with progress("Comparing", "steps", len(steps)) as advance:
        for k, step in enumerate(steps):
            entry = entry_of_step(step, style)
            if step.fit is not None and k in paired:
                entry = _compared(entry, step, paired[k])
            elif step.fit is not None:
                entry = replace(
                    entry, outcome=NOT_CHECKED, verdict="The listing has no estimates for it."
                )
            entries.append(entry)
            advance(1)
    used = [id(model) for k, model in paired.items() if steps[k].fit is not None]
    unpaired = [
        f"Model {k} of the listing ({listing(model.estimates, 4)}), which has no fitted step"
        for k, model in enumerate(models, 1)
        if id(model) not in used
    ]
    return entries, unpaired


def _paired(steps: list[Step], models: list[TheirResults]) -> dict[int, TheirResults]:
    """Keep both in their order, and of such pairings take the one with the most likeness."""
    best = np.zeros((len(steps) + 1, len(models) + 1))
    likeness = np.array([[_likeness(step, model) for model in models] for step in steps])
    for i in reversed(range(len(steps))):
        for j in reversed(range(len(models))):
            best[i, j] = max(best[i + 1, j], best[i, j + 1], best[i + 1, j + 1] + likeness[i, j])
    pairs, i, j = {}, 0, 0
    while i < len(steps) and j < len(models):
        if likeness[i, j] > 0 and best[i, j] == best[i + 1, j + 1] + likeness[i, j]:
            pairs[i], i, j = models[j], i + 1, j + 1
        elif best[i, j] == best[i + 1, j]:
            i += 1
        else:
            j += 1
    return pairs


def _likeness(step: Step, model: TheirResults) -> float:
    """Any step that prints is better than none; a refused one, than one with other names."""
    if step.fit is None or not step._printout.is_shown:
        return 2.0 if step.fit is None else 0.0
    ours, se = step.fit.params_, step.fit.standard_errors_
    named = match_names(model.estimates, list(ours.index), None, _names(step, model))
    likeness = 1 + 4 * len(named) / max(len(ours), len(model.estimates))
    if (gap := widest_gap(model, ours.to_numpy(), se.to_numpy())) < np.inf:
        likeness += 8 * (gap < NEAR) + 1 / (1 + max(gap, 0) / NEAR)
    return likeness + 0.5 * model.may_use(step.fit.ties_)


def _names(step: Step, model: TheirResults) -> dict[str, str]:
    known = {label.replace(" ", "").lower(): name for label, name in step._printout.names.items()}
    found = {theirs: known.get(theirs.replace(" ", "").lower(), "") for theirs in model.estimates}
    return {theirs: name for theirs, name in found.items() if step.fit and name in step.fit.params_}


def _compared(entry: Entry, step: Step, model: TheirResults) -> Entry:
    """The fit checks what it knows of itself, and the step what only the program can tell."""
    assert step.fit is not None
    own = {title: table for title, table in model.tables.items() if title in OF_THE_STEP}
    rest = {title: table for title, table in model.tables.items() if title not in own}
    theirs = replace(model, tables=rest, effect_coded={})
    if step._printout.is_resampled:
        tables = of_estimates((name, {"coef": coef}) for name, (coef, _) in model.estimates.items())
        unread = [*model.unread, "The errors, and all that rests on them, since they are resampled"]
        theirs = replace(theirs, tables=tables, unread=unread)
    try:
        check = step.fit.crosscheck(theirs, names=_names(step, model))  # type: ignore[arg-type]
    except InputError:
        verdict = f"The listing has other terms in its place: {listing(model.estimates)}."
        return replace(entry, outcome=DISAGREE, verdict=verdict)
    ours = {title: table.to_dict("index") for title, table in step.tests.items()}
    ours[HAZARD_RATIOS] = _both_ways(ours.get(HAZARD_RATIOS, {}))
    slack = sas_slack(step.fit.penalized_log_likelihood_) if step._printout.is_penalised else 0
    further = side_by_side(own, {**step._printout.counts, **ours}, slack)
    compared = entry_of_check("", check).compared + further
    order = {title: k for k, title in enumerate(model.tables)}
    compared.pairs.sort(key=lambda pair: order.get(pair.table, len(order)))
    conflicts = _conflicts(step, model, step.fit.ties_)
    outcome = OUTCOMES[bool(check.agrees) and not (compared.differing or conflicts)]
    verdict = f"{_tally(compared)} {first_few(compared.differing)}".strip()
    if check.cause and not check.agrees:
        verdict += f" Their estimates follow from {check.cause}."
    elif conflicts:
        verdict += f" The listing has {' and '.join(conflicts)}, and the step does not."
    notes = [*entry.notes, *check.notes]
    return replace(
        entry, outcome=outcome, verdict=verdict, compared=compared, notes=notes, results=None
    )


def _conflicts(step: Step, model: TheirResults, ties: str) -> list[str]:
    """Give what the listing says of its model that the step does not ask for."""
    found = []
    if model.program == "SAS" and not model.may_use(ties):
        found.append(f"TIES={str(model.ties).upper()}")
    for what, theirs in model.stated.items():
        ours = step._printout.stated.get(what, set())
        if theirs != ours if what == CENSORING_VALUES else not theirs <= ours:
            found.append(f"{what} {' '.join(map(spelled, sorted(theirs)))}")
    return found


def _both_ways(ratios: Table) -> Table:
    """A listing may have B vs A where we have A vs B."""
    inverses = {
        re.sub(r"^(\w+) (.*) vs (.*?)(?= At |$)", r"\1 \3 vs \2", label): {
            "ratio": 1 / row["ratio"],
            "ratio lower": 1 / row["ratio upper"],
            "ratio upper": 1 / row["ratio lower"],
        }
        for label, row in ratios.items()
        if all(row.values())
    }
    return inverses | ratios


def _tally(compared: SideBySide) -> str:
    differing = f"{len(compared.differing):,}" if compared.differing else "none"
    return f"Of {plural(len(compared.pairs), 'figure')}, {differing} differed."


def _content(entry: Entry) -> dict[str, object]:
    tables = entry.results.tables if entry.results else {}
    return {
        "title": entry.title,
        "line": entry.line,
        "outcome": entry.outcome,
        "verdict": for_command_line(entry.verdict),
        "source": entry.source,
        "code": entry.code,
        "figures": [pair._asdict() for pair in entry.compared.pairs],
        "not_compared": entry.compared.not_compared,
        "results": {
            title: table.reset_index().to_dict("records") for title, table in tables.items()
        },
        "notes": list(map(for_command_line, entry.notes)),
    }


def _sha256(path: str) -> str:
    with open(os.path.expanduser(path), "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _with_more_digits(ours: float, theirs: str) -> str:
    """Show our figure to two more decimals than theirs."""
    if ours != ours:
        return "none"
    if theirs.isdecimal() and ours % 1 == 0:
        return f"{ours:.0f}"
    decimals = len(theirs.partition(".")[2]) + 2
    return (
        f"{ours:.{decimals}f}"
        if 10.0**-decimals < abs(ours) < 1e12 and "E" not in theirs.upper()
        else f"{ours:.6g}"
    )

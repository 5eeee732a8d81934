"""The page of a report: the tables and pictures that `page.html` asks for."""

import warnings
from collections.abc import Hashable, Mapping
from functools import partial
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

import ranksurv as rs
from ranksurv.core.columns import label_text
from ranksurv.core.errors import plural
from ranksurv.core.inference import limit_names
from ranksurv.core.messages import for_command_line
from ranksurv.core.output import write_files
from ranksurv.display import plots
from ranksurv.display.document import html_facts, html_table, printable
from ranksurv.display.page import page, picture, tagged
from ranksurv.report.findings import Findings, Group
from ranksurv.report.study import Study
from ranksurv.report.wording import in_words, percent, series

MOST_ITEMS_DRAWN, MOST_IN_DETAIL, MOST_PAIRED, MOST_GROUPS_DRAWN = 120, 15, 8, 7
ROWS_PER_PICTURE = 22  # of two lines each, which is about a printed page


def write_report(
    fit: "rs.PreferenceFit",
    study: Study,
    by: list[Hashable],
    at: Mapping[Hashable, object] | None,
    path: Path,
    overwrite: bool,
    call: str,
    command: str,
) -> None:
    """Fill the template. Whatever warns on the way becomes a note on the page."""
    environment = Environment(
        autoescape=True,
        undefined=StrictUndefined,
        finalize=lambda value: value if isinstance(value, Markup) else printable(value),
    )
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    found = Findings(fit, study, by, at)
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        found.opening  # noqa: B018
    summary = fit.document()  # after the findings, whose table of preferences it shows in part
    notes = [*summary.notes, *(str(each.message) for each in caught)]
    notes = [getattr(note, "discreet", None) or note for note in notes]
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        body = template.render(
            found=found,
            study=study,
            summary=summary,
            page=Exhibits(found),
            notes=dict.fromkeys(map(for_command_line, notes) if command else notes),
            n_rankings=plural(fit.n_rankings_, study.unit),
            at=series([_fixed(name, value) for name, value in found.at.items()]),
            made_with=command or call,
            version=rs.__version__,
            table=_table,
            facts=lambda facts: Markup(html_facts(facts)),
        )
    write_files({path: page(study.title, [body])}, overwrite)


class Exhibits:
    """Each method gives a piece of HTML."""

    def __init__(self, found: Findings) -> None:
        self.found, self.fit, self.short = found, found.fit, found.short
        self.has_details = 0 < len(self.short) <= MOST_IN_DETAIL
        self.has_pairs = 2 < len(self.short) <= MOST_PAIRED and (
            found.table is not None and found.table["mean_rank"].notna().all()
        )

    def items(self) -> Markup:
        found = self.found
        assert found.table is not None and found.study.items is not None
        observed = found.study.items.rename(self.short)
        columns = {
            "place (range)": _ranges(found.places),
            "chance of first place": found.table["p_first"].map(percent),
            "ranked first by": observed["first"].map(percent),
        }
        if observed["offered"].nunique() > 1:
            columns["times shown"] = observed["offered"]
        if found.adjusted_places is not None:
            columns[f"place, {in_words(found.held)} held equal"] = _ranges(found.adjusted_places)
        return _table(pd.DataFrame(columns).loc[found.table.index].rename_axis("item"), 0)

    def pairs(self) -> Markup:
        assert self.found.table is not None
        order, chance = self.found.table.index, self.fit.contrasts(self.found.at)["p_before"]
        above = chance.rename(self.short).unstack().reindex(index=order, columns=order)
        before = above.fillna(1 - above.T).map(percent, na_action="ignore").fillna("")
        numbers = range(1, len(order) + 1)
        names = pd.Index([f"{k}. {item}" for k, item in zip(numbers, order)], name="item")
        return _table(pd.DataFrame(before.to_numpy(), names, numbers), 0)

    def chance_pictures(self, tables: Mapping[str, pd.DataFrame]) -> Markup:
        """Cut a long list into pictures that each fit a page, all on one scale."""
        assert self.found.table is not None
        order = self.found.table.index
        columns = ["p_first", *limit_names(self.fit.alpha, "p_first")]
        values = np.vstack([table[columns] for table in tables.values()])
        least = values[:, 0].min() / 3 if len(order) > MOST_IN_DETAIL else 0
        most = min(1.05 * min(values.max(), 2 * values[:, 0].max()), 1)
        drawn, parts = order[:MOST_ITEMS_DRAWN], []
        row = plots.row_height(order, len(tables), plots.NARROW_LABEL_WIDTH)
        n_pictures = np.ceil(len(drawn) * row / ROWS_PER_PICTURE)
        for rows in np.array_split(np.arange(len(drawn)), n_pictures):
            some = {name: table.loc[drawn[rows], columns] for name, table in tables.items()}
            title = "" if len(rows) == len(order) else f"Places {rows[0] + 1} to {rows[-1] + 1}"
            height = plots.figure_size(row * len(rows) + len(tables) / 3 - 2)[1]
            draw = partial(plots.chances, some, (least, most), title)
            parts.append(picture(draw, height, "Each item's chance of first place"))
        if len(drawn) < len(order):
            parts.append(tagged("p", f"The pictures have the first {len(drawn)} items."))
        if values.max() > most or values.min() < least:
            parts.append(tagged("p", "A line that reaches the edge of the picture goes beyond it."))
        return Markup("\n".join(parts))

    def coefficient_picture(self) -> Markup:
        table = self.fit.summary.iloc[:, [0, 3, 4]]
        draw = partial(plots.intervals, {"": table}, "log odds, for one unit", "")
        return Markup(picture(draw, plots.figure_size(len(table))[1], "The coefficients"))

    def group(self, group: Group) -> Markup:
        assert self.found.table is not None
        tables = {label_text(value): table for value, table in group.chances.items()}
        shown = pd.DataFrame(
            {name: table["p_first"].map(percent) for name, table in tables.items()}
        )
        shown = shown.loc[self.found.table.index]
        if None not in group.sizes.values():
            sizes = pd.DataFrame(
                [[f"{n:,}" for n in group.sizes.values()]], [f"({self.found.study.unit}s)"], tables
            )
            shown = pd.concat([shown, sizes])
        if len(tables) > MOST_GROUPS_DRAWN:
            return _table(shown.T.rename_axis(str(group.finding.subject)), 0)
        return self.chance_pictures(tables) + _table(shown.rename_axis("item"), 0)

    def places(self) -> Markup:
        table = self.fit.rank_distribution().rename(self.short)
        draw = partial(plots.rank_distribution, table["observed"], table["fitted"])
        return Markup(picture(draw, self._height(3), "Observed and fitted places"))

    def early_and_late(self) -> Markup:
        assert isinstance(self.fit, rs.RankingFit)
        draw = partial(self.fit.plot_stability, None)
        try:
            return Markup(picture(draw, self._height(2) + 0.5, "Early and late preferences"))
        except rs.RanksurvError:  # too few rankings to fit them apart
            return Markup()

    def _height(self, n_series: int) -> float:
        row = plots.row_height(self.short.values(), n_series, plots.NARROW_LABEL_WIDTH)
        return plots.figure_size(len(self.short) * row)[1]


def _table(table: pd.DataFrame, decimals: int) -> Markup:
    return Markup(html_table(table, decimals))


def _ranges(places: pd.DataFrame) -> pd.Series:
    ranges = [str(k) if a == b else f"{k} ({a}\u2013{b})" for k, a, b in places.to_numpy()]
    return pd.Series(ranges, places.index)


def _fixed(name: Hashable, value: object) -> str:
    if isinstance(value, Mapping | pd.Series):
        value = ", ".join(f"{label_text(each)} for {item}" for item, each in value.items())
    return f"{name} = {label_text(value)}"

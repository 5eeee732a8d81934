"""Plots of plain tables. Each takes an optional Axes and returns the one that it drew on."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array
from ranksurv.core.errors import InputError, quote
from ranksurv.display.labels import fallback_fonts, lifted, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The palette of Okabe and Ito, which survives colour blindness; the markers survive greyscale.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
MARKERS = "osD^v<>"
LINE_STYLES = ["-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 4))]
MOST_LINE_STYLES = len(LINE_STYLES)
MOST_ANNOTATED = 12
MOST_POINTS = 3_000
N_RUNS = 8
TALLEST, NARROW = 40, 5.5  # inches
LABEL_WIDTH, NARROW_LABEL_WIDTH = 32, 22  # characters
MOST_ROW_LABELS = 160
WIDEST_SHOWN = 3.5  # times the median width of an interval


def figure_size(n_rows: float, width: float = 7.5) -> tuple[float, float]:
    """Leave room for a label on each row."""
    return width, min(1.6 + 0.36 * n_rows, TALLEST)


def intervals(
    series: Mapping[str, pd.DataFrame],
    label: str,
    title: str,
    ax: "Axes | None",
    line_at: float = 0,
) -> "Axes":
    """Draw tables whose columns are an estimate and its two limits, side by side."""
    index = next(iter(series.values())).index
    ax = _axes(ax, figure_size(len(index) * row_height(index, len(series))))
    ax.axvline(line_at, color="0.6", linewidth=0.8)
    values = np.array([table.loc[index].to_numpy(float) for table in series.values()])
    left, right = _span_of_the_precise(values.reshape(-1, 3), line_at)
    handles = []
    for k, (estimate, low, high) in enumerate(values.transpose(0, 2, 1)):
        y = np.arange(len(index)) + 0.6 * (k - (len(series) - 1) / 2) / len(series)
        colour, marker = COLOURS[k % len(COLOURS)], MARKERS[k % len(MARKERS)]
        ax.hlines(y, low, high, color=colour, linewidth=1.6)
        for edge, arrow, is_beyond in ((left, "<", low < left), (right, ">", high > right)):
            if is_beyond.any():
                ax.plot(
                    np.full(is_beyond.sum(), edge),
                    y[is_beyond],
                    arrow,
                    color=colour,
                    markerfacecolor="white",
                    clip_on=False,
                )
        handles += ax.plot(estimate, y, marker, color=colour, markersize=5.5)
    if (values < left).any() or (values > right).any():
        ax.set_xlim(left, right)
        label += "; arrows run off the scale"
    if len(series) > 1:
        _legend(ax, handles, list(series))
    ax.grid(axis="x", color="0.92")
    return _finish(ax, index, label, title)


def chances(
    series: Mapping[str, pd.DataFrame], span: tuple[float, float], title: str, ax: "Axes"
) -> "Axes":
    """Draw probabilities with their limits as percentages; on a log scale unless `span` has 0."""
    label = "chance of first place, on a log scale" if span[0] else "chance of first place"
    intervals(series, label, title, ax, line_at=np.nan)
    if span[0]:
        ax.set_xscale("log")
        ax.xaxis.set_minor_formatter(lambda *_: "")
    ax.set_xlim(span)
    ax.xaxis.set_major_formatter(lambda value, _: f"{100 * value:g}%")
    return ax


def bands(
    curves: Mapping[str, pd.DataFrame], along: str, label: str, title: str, ax: "Axes | None"
) -> "Axes":
    """Draw tables whose index is the variable, and whose columns are a chance and its limits."""
    ax, handles = _axes(ax, (7.5, 4.5)), []
    for table, colour, marker in zip(curves.values(), COLOURS, MARKERS):
        x, (chance, lower, upper) = table.index.to_numpy(float), table.to_numpy().T
        ax.fill_between(x, lower, upper, color=colour, alpha=0.15, linewidth=0)
        every = max(len(x) // 6, 1)
        handles += ax.plot(x, chance, color=colour, marker=marker, markersize=4, markevery=every)
    _legend(ax, handles, list(curves))
    ax.set_ylim(bottom=0)
    ax.set_ylabel(label)
    ax.yaxis.set_major_formatter(lambda value, _: f"{100 * value:g}%")
    return _titled(ax, along, title)


def by_level(
    series: Mapping[str, pd.DataFrame], label: str, title: str, ax: "Axes | None"
) -> "Axes":
    """Draw each item's chance at each level of a variable."""
    ax = intervals(series, label, title, ax, line_at=np.nan)
    ax.set_xlim(left=0)
    ax.xaxis.set_major_formatter(lambda value, _: f"{100 * value:g}%")
    return ax


def ratios(table: pd.DataFrame, label: str, title: str, ax: "Axes | None") -> "Axes":
    """Draw the exponentials of estimates and their two limits, on a log scale."""
    from matplotlib.ticker import LogLocator, MaxNLocator

    table = np.exp(table.clip(-700, 700))
    ax = intervals({"": table}, f"{label}, on a log scale", title, ax, line_at=np.nan)
    ax.axvline(1, color="0.6", linewidth=0.8, zorder=1)
    ax.set_xscale("log")
    decades = np.ptp(np.log10(np.append(table, 1)))
    sparse = LogLocator(subs=(1, 2, 5) if decades < 3 else (1,))
    ax.xaxis.set_major_locator(MaxNLocator(6) if decades < 0.8 else sparse)
    ax.xaxis.set_major_formatter(lambda value, _: f"{value:g}")
    ax.minorticks_off()
    return ax


def row_height(labels: Iterable[object], n_series: int = 1, width: int = LABEL_WIDTH) -> float:
    """Give the room that each row needs, where 1 holds two lines or two series."""
    lines = max(label.count("\n") + 1 for label in wrapped(lifted(labels)[1], width))
    return max(0.25 + 0.42 * lines, 0.3 + 0.3 * n_series)


def _span_of_the_precise(values: Array, line_at: float) -> tuple[float, float]:
    """Keep a few items that are barely known from squeezing all the others into a corner."""
    width = values[:, 2] - values[:, 1]
    if np.isnan(line_at) or not (width > 0).any():
        return -np.inf, np.inf
    precise = values[~(width > WIDEST_SHOWN * np.median(width[width > 0]))]
    left, right = min(precise.min(), line_at), max(precise.max(), line_at)
    if np.ptp(values) < WIDEST_SHOWN / 2 * (right - left):
        return -np.inf, np.inf
    return left - (right - left) / 10, right + (right - left) / 10


def _is_narrow(ax: "Axes") -> bool:
    return bool(ax.get_figure(root=True).get_figwidth() < NARROW)  # type: ignore[union-attr]


def _legend(ax: "Axes", handles: Sequence[Any], names: Sequence[object]) -> None:
    heading, names = lifted(names)
    if _is_narrow(ax):
        labels = wrapped(names, NARROW_LABEL_WIDTH)
        n_columns = 2 if max(map(len, labels)) > NARROW_LABEL_WIDTH / 2 else 4
        ax.figure.legend(
            handles, labels, frameon=False, loc="outside lower center", ncols=n_columns
        )
    else:
        ax.legend(
            handles,
            wrapped(names),
            title=wrapped([heading])[0],
            frameon=False,
            loc="upper left",
            bbox_to_anchor=(1, 1),
        )


def _finish(ax: "Axes", rows: Collection[object], label: str, title: str) -> "Axes":
    every, (heading, names) = -(-len(rows) // MOST_ROW_LABELS), lifted(rows)
    width = NARROW_LABEL_WIDTH if _is_narrow(ax) else LABEL_WIDTH
    ax.set_yticks(range(0, len(rows), every), wrapped(names, width)[::every])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    remarks = [f"{heading} ..."] if heading else []
    remarks += [f"(one name in {every} is shown)"] if every > 1 else []
    ax.set_ylabel(wrapped([" ".join(remarks)], 50)[0])
    return _titled(ax, label, title)


def _titled(ax: "Axes", label: str, title: str) -> "Axes":
    from matplotlib.text import Text

    width = 30 if _is_narrow(ax) else 60
    ax.set_xlabel(wrapped([label], width, lines=4)[0])
    ax.set_title(wrapped([title], width, lines=4)[0], fontsize=11)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    texts = [text for text in ax.figure.findobj(Text) if not text.get_text().isascii()]
    if texts and (
        fonts := fallback_fonts(frozenset("".join(text.get_text() for text in texts)) - {"\n"})
    ):
        for text in texts:
            text.set_fontfamily([*text.get_fontfamily(), *fonts])
    return ax


def pair_matrix(table: pd.DataFrame, ax: "Axes | None") -> "Axes":
    """Shade the probability that the row's item comes before the column's."""
    side = min(3.8 + 0.42 * len(table), 16)
    ax = _axes(ax, (side + 1.2, side - 0.4))
    values = table.to_numpy(float)
    image = ax.imshow(values, cmap="RdBu", vmin=0, vmax=1)
    if len(table) > MOST_ANNOTATED:
        ax.figure.colorbar(image, ax=ax, shrink=0.7, format=lambda value, _: f"{value:.0%}")
    else:
        for (i, j), value in np.ndenumerate(values):
            if i != j:
                colour = "white" if abs(value - 0.5) > 0.3 else "black"
                ax.text(j, i, f"{value:.0%}", ha="center", va="center", color=colour, fontsize=8)
    names = wrapped(lifted(table.columns)[1], lines=1)
    ax.set_xticks(range(len(table)), names, rotation=40, ha="right", rotation_mode="anchor")
    return _finish(ax, table.index, "", "Chance that the row is ranked before the column")


def rank_distribution(observed: pd.DataFrame, fitted: pd.DataFrame, ax: "Axes | None") -> "Axes":
    """Give each item a strip: bars for the observed share of each place, a line for the fitted."""
    ax = _axes(ax, figure_size(1.5 * len(observed) + 1))
    scale = 0.85 / max(observed.to_numpy().max(), fitted.to_numpy().max())
    places = observed.columns.to_numpy()
    for row, (seen, expected) in enumerate(zip(observed.to_numpy(), fitted.to_numpy())):
        floor = row + 0.45
        bars = ax.bar(places, -scale * seen, bottom=floor, color="#A6CEE3")
        (line,) = ax.plot(places, floor - scale * expected, "o-", color=COLOURS[1], markersize=3)
    _legend(ax, [bars, line], ["observed", "fitted"])
    ax.set_xticks(places[:: -(-len(places) // 10)])
    title = f"Share of rankings at each place (tallest: {0.85 / scale:.0%})"
    return _finish(ax, observed.index, "place", title)


def lifelines(
    items: Sequence[object], place: Array, time: Array, event: Array, title: str, ax: "Axes | None"
) -> "Axes":
    """Draw a ranking on the left and the survival record of each item on the right."""
    ax = _axes(ax, figure_size(len(items) + 1))
    y = np.arange(len(items))
    ax.hlines(y, 0, time, color=np.where(event, COLOURS[0], COLOURS[1]).tolist())
    ax.plot(time[event], y[event], "o", color=COLOURS[0], label="ranked: event")
    if not event.all():
        hollow: dict[str, Any] = {"color": COLOURS[1], "markerfacecolor": "white", "markersize": 8}
        ax.plot(time[~event], y[~event], ">", label="unranked: censored", **hollow)
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    ax.set_xticks(np.arange(0, time.max() + 1, -(-time.max() // 20)))
    ax.set_xlim(0, time.max() + 0.4)
    marks = ["=" if (place == k).sum() > 1 else "" for k in place]
    ranks = [f"{k}{mark}" if e else "-" for k, mark, e in zip(place, marks, event)]
    rows = [f"{rank}  {item}" for rank, item in zip(ranks, items)]
    return _finish(ax, rows, "time = rank", f"{title} as a survival study")


def caterpillar(
    series: Mapping[str, tuple[Array, Array]], label: str, title: str, ax: "Axes | None"
) -> "Axes":
    """Draw estimates with their margins, all in the rising order of the first series."""
    ax = _axes(ax, (7.5, 4.5))
    ax.axhline(0, color="0.6", linewidth=0.8)
    order = np.argsort(next(iter(series.values()))[0], kind="stable")
    x, handles = np.arange(1, len(order) + 1), []
    for k, (estimate, margin) in enumerate(series.values()):
        y, colour = estimate[order], COLOURS[k % len(COLOURS)]
        ax.vlines(x, y - margin[order], y + margin[order], color=colour, alpha=0.2, linewidth=1)
        handles += ax.plot(x, y, MARKERS[k % len(MARKERS)], color=colour, markersize=2.5)
    _legend(ax, handles, list(series))
    ax.set_ylabel("posterior mean")
    return _titled(ax, label, title)


def _axes(ax: "Axes | None", size: tuple[float, float]) -> "Axes":
    from matplotlib.axes import Axes

    if isinstance(ax, Axes):
        return ax
    if ax is not None:
        raise InputError(
            f"ax must be a Matplotlib Axes, not {quote(ax)}. To save a plot, call "
            ".figure.savefig('plot.png') on the Axes that is returned."
        )
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=size, layout="constrained")[1]


def step_curves(
    groups: Mapping[str, Mapping[str, pd.DataFrame]],
    labels: tuple[str, str],
    title: str,
    has_bands: bool,
    ax: "Axes | None",
) -> "Axes":
    """Draw tables of a curve and its limits: a colour for each, and a style for each group."""
    ax = _axes(ax, (7.5, 4.5))
    for style, (group, curves) in zip(LINE_STYLES, groups.items()):
        for k, (name, table) in enumerate(curves.items()):
            text = wrapped([f"{name}; {group}" if group else name])[0]
            colour = COLOURS[k % len(COLOURS)]
            time, (curve, low, high) = table.index, table.to_numpy().T
            ax.step(time, curve, where="post", color=colour, linestyle=style, label=text)
            if has_bands:
                ax.fill_between(time, low, high, step="post", color=colour, alpha=0.14, linewidth=0)
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    ax.set_ylabel(labels[1])
    ax.set_ylim(bottom=0)
    return _titled(ax, labels[0], title)


def residuals_over_time(
    time: Array, courses: Mapping[str, tuple[Array, float]], label: str, ax: "Axes | None"
) -> "list[Axes]":
    """Draw scaled residuals, their means over runs of time with limits, and the constant fit."""
    panels = _panels(len(courses)) if ax is None else [_axes(ax, (0, 0))]
    shown = slice(None, None, -(-len(time) // MOST_POINTS))
    edges = np.unique(np.quantile(time, np.linspace(0, 1, N_RUNS + 1)[1:-1], method="lower"))
    for panel, (name, (course, estimate)) in zip(panels, courses.items()):
        panel.plot(time[shown], course[shown], ".", color="0.75", markersize=3, label="event")
        runs = pd.DataFrame({"time": time, "value": course}).groupby(np.searchsorted(edges, time))
        mean, margin = runs.mean(), 2 * runs["value"].sem()
        text = "mean, with 2 standard errors"
        panel.errorbar(mean["time"], mean["value"], margin, fmt="o-", color=COLOURS[0], label=text)
        panel.axhline(estimate, color=COLOURS[1], linestyle="--", label="constant estimate")
        panel.set_ylabel("coefficient")
        _titled(panel, label, f"The effect of {name}")
    if ax is None:
        entries = panels[0].get_legend_handles_labels()
        panels[0].figure.legend(*entries, frameon=False, loc="outside lower center", ncols=3)
    else:
        ax.legend(frameon=False)
    return panels


def _panels(n: int) -> "list[Axes]":
    import matplotlib.pyplot as plt

    across = min(n, 2 if n == 4 else 3)
    down = -(-n // across)
    figure = plt.figure(figsize=(max(3.7 * across, 7), 0.9 + 2.8 * down), layout="constrained")
    return [figure.add_subplot(down, across, k + 1) for k in range(n)]

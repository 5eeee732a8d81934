"""Plots, tables and the HTML page."""

import base64
import html
import io
import json
import re
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from support import ROOT, close, in_browser, shared

import ranksurv as rs
from ranksurv.display.labels import fallback_fonts, lifted, wrapped

NAMES = ["<script>alert(1)</script>", r"$\frac{$ & 5%_#", "=1+1", "long name " * 20, "a\x1b[2Jb"]


@pytest.fixture(scope="module")
def rankings(table):
    return rs.Rankings.from_long(table.assign(item=table["item"].map(dict(zip("ABCDE", NAMES)))))


@pytest.fixture(scope="module")
def fit(rankings):
    return rs.fit(rankings, "item + item:sex")


@pytest.mark.parametrize(
    "name", ["plot", "plot_groups", "plot_pairs", "plot_ranks", "plot_stability", "duality"]
)
def test_plots_take_and_return_an_axes(rankings, fit, name):
    plot = rankings.plot if name == "duality" else getattr(fit, name)
    arguments, ax = ["sex"] * (name == "plot_groups"), plt.subplots()[1]
    assert plot(*arguments, ax=ax) is ax
    fresh = plot(*arguments)
    fresh.figure.savefig(io.BytesIO())
    assert len(fresh.get_yticklabels()) == 5


def test_the_preference_plot_shows_the_table(fit):
    ax, table = fit.plot(), fit.preferences()
    close(ax.lines[-1].get_xdata(), table["log_worth"])
    close([segment[:, 0] for segment in ax.collections[0].get_segments()], table.iloc[:, 5:7])


def test_the_duality_marks_censored_items():
    ax = rs.Rankings.from_orderings([["B", "A"]], items=list("ABC")).plot()
    assert {line.get_label(): list(line.get_xdata()) for line in ax.lines} == {
        "ranked: event": [1, 2],
        "unranked: censored": [3],
    }


def page_of(fit, folder, **options):
    fit.report(folder / "r.html", overwrite=True, **options)
    return (folder / "r.html").read_text(encoding="utf-8")


def words_of(page):
    return html.unescape(re.sub(r"<style>.*?</style>|<[^>]*>", " ", page, flags=re.S))


def test_the_page_is_self_contained_and_escaped(rankings, fit, tmp_path):
    page = page_of(fit, tmp_path, title="<b>Mine</b>")
    assert re.findall("<h2>(.*?)</h2>", page) == [
        "Groups",
        "Checks",
        "Method",
        "For the analyst",
    ]
    pictures = re.findall('src="data:image/svg.xml;base64,(.*?)"', page)
    assert len(pictures) == page.count("src=") == 3 and "<b>" not in page
    for picture in pictures:
        drawing = ElementTree.fromstring(base64.b64decode(picture))
        assert "<script>" in "".join(drawing.itertext())
    for text in (page, fit._repr_html_(), rankings._repr_html_(), fit.explain(1)._repr_html_()):
        assert "<script" not in text
        assert "&lt;script&gt;" in text
    with pytest.raises(rs.InputError, match="exists already"):
        fit.report(tmp_path / "r.html")
    with pytest.raises(rs.InputError, match="web page"):
        fit.report(tmp_path / "r.pdf")


def test_a_real_survey_has_its_question_and_groups_and_no_respondent(cli, tmp_path):
    survey = shared("files/starwars-surveymonkey.csv")
    assert cli("report", survey, "--by", "Gender", "Age", "-o", tmp_path / "r.html")[0] == 0
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    words = words_of(page)
    assert "<h1>Please rank the Star Wars films" in page and "--by Gender Age" in words
    assert "Empire Strikes Back\u201d clearly leads" in words and "16% for \u201cFemale" in words
    assert not re.search(r"\b32\d{8}\b", words)
    assert "3292879998" in page_of(rs.fit(rs.read(survey)), tmp_path, examples=1)


def test_by_adds_the_interaction_and_gives_the_test_of_no_difference(cli, table, tied, tmp_path):
    table.rename(columns={"sex": 'the "sex"; {x}'}).assign(code=table["id"] % 3).to_csv(
        tmp_path / "a.csv"
    )
    result = json.loads(cli("fit", tmp_path / "a.csv", "--by", 'the "sex"; {x}', "--json")[1])
    wanted = rs.fit(tied, "item + item:sex")
    close(result["tests"][-1]["statistic"], wanted.group_test("sex").statistic, 1e-6)
    close(
        [row["p_first"] for row in result["groups"][1]["preferences"]],
        wanted.preferences({"sex": "m"})["p_first"],
        1e-6,
    )
    assert (
        len(
            json.loads(cli("fit", tmp_path / "a.csv", "--by", "code", "age", "--json")[1])["groups"]
        )
        == 5
    )
    assert "varies within a ranking" in cli("fit", tmp_path / "a.csv", "--by", "x")[2]
    assert "differ by sex" in page_of(rs.fit(tied), tmp_path, by="sex")


@pytest.mark.parametrize(
    ("change", "formula", "words"),
    [
        (lambda table: table.drop(columns="item"), "x", "of \u201cx\u201d raises the odds"),
        (lambda table: table, "item + x:stage", "match the places"),
        (
            lambda table: table.assign(rank=table["rank"].where(table["rank"] < 2)),
            "item + x",
            "Coefficients",
        ),
    ],
)
def test_any_model_has_a_page(table, tmp_path, change, formula, words):
    assert words in words_of(
        page_of(rs.fit(rs.Rankings.from_long(change(table)), formula), tmp_path)
    )


def test_many_items_are_all_on_the_page(tmp_path):
    names = [f"Item {k}" for k in range(1, 41)]
    page = page_of(
        rs.fit(rs.simulate(dict.fromkeys(names, 0), 300, top=3), engine="native"), tmp_path
    )
    assert (
        re.findall(r">item\[(Item \d+)\]<", page.partition("<h3>Coefficients")[2])[:39] == names[1:]
    )


def test_labels():
    assert lifted(["Please rate this proposal 1", "Please rate this proposal 2"]) == (
        "Please rate this",
        ["proposal 1", "proposal 2"],
    )
    twins = [f"{'long ' * 20}{middle}{' tail' * 20}" for middle in "AB"]
    assert len(set(wrapped(twins))) == 2 and "..." in wrapped(twins[:1])[0]


def test_an_item_that_divides_the_groups_is_explained(tmp_path):
    survey = rs.read(ROOT / "docs" / "data" / "commute-survey.csv")
    plain = rs.fit(survey, engine="native")
    by_home = plain.with_groups("Home")
    assert "\u201cCar\u201d can come first" in words_of(page_of(by_home, tmp_path))
    assert "can come first" not in words_of(page_of(plain, tmp_path))


MEASURE = """<script>onload = () => {
  const pages = [...document.querySelectorAll("iframe")].map(frame => frame.contentDocument);
  document.body.textContent = JSON.stringify(pages.map(page => ({
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    hidden: page.querySelector("table").offsetWidth - page.body.clientWidth,
    pictures: [...page.images].map(image => image.naturalWidth > 0 && image.width >= 320)})));
}</script>"""


@pytest.mark.parametrize("n_items", [6, 32, 87])
def test_a_browser_shows_the_page_at_the_widths_of_a_phone_and_a_desktop(n_items, tmp_path):
    names = [f"{k} is a proposal with a rather long name" for k in range(n_items)]
    table = rs.simulate(dict(zip(names, np.linspace(0, 2, n_items))), 60).to_long()
    rankings = rs.Rankings.from_long(table.sample(frac=0.8, random_state=0))
    page = html.escape(page_of(rs.fit(rankings, engine="native"), tmp_path))
    frames = "".join(f'<iframe width="{w}" srcdoc="{page}"></iframe>' for w in (360, 1200))
    (path := tmp_path / "frames.html").write_text(f"<meta charset=utf-8>{frames}{MEASURE}", "utf-8")
    phone, desktop = json.loads(words_of(in_browser(path, "--dump-dom")))
    for seen in (phone, desktop):
        assert seen["overflow"] == 0 and seen["hidden"] <= 0
        assert seen["pictures"] and all(seen["pictures"])


def test_plots_find_a_font_for_the_script():
    if not fallback_fonts(frozenset("苹果")):
        pytest.skip("no font with Chinese characters is installed")
    rs.fit(rs.simulate({"苹果": 0, "香蕉": 1}, 30), engine="native").plot().figure.savefig(
        io.BytesIO()
    )


def test_a_reference_that_always_loses_does_not_swamp_the_plot(table):
    losing = table.assign(rank=table["rank"].mask(table["item"] == "A"))
    ax = rs.fit(rs.Rankings.from_long(losing), ridge=1e-4).plot()
    assert np.ptp(ax.get_xlim()) < 4 and "before B" in ax.get_xlabel()


def test_terminal_codes_are_spelled_out(fit, capsys):
    fit.print_summary()
    assert "\x1b" not in capsys.readouterr().out


def test_small_numbers_never_show_as_zero(table, capsys):
    fit = rs.fit(rs.Rankings.from_long(table.assign(x=table["x"] * 1e7)), "x")
    fit.print_summary()
    assert f"{fit.params_['x']:.2e}" in capsys.readouterr().out


def test_latex(fit):
    text = rs.to_latex(fit.preferences().iloc[:, :2])
    assert r"\$\textbackslash{}frac\{\$ \& 5\%\_\#" in text
    assert r"item & log\_worth & se \\" in text


def test_csv(fit, tmp_path):
    rs.to_csv(fit.preferences(), tmp_path / "p.csv")
    back = pd.read_csv(tmp_path / "p.csv", index_col="item")
    assert "'=1+1" in back.index
    close(back, fit.preferences(), 1e-12)
    rs.to_csv(fit.compare_ties(), tmp_path / "p.csv", overwrite=True)
    assert "exact coef" in pd.read_csv(tmp_path / "p.csv")


def test_a_report_of_first_choices_speaks_of_choices(tmp_path):
    fit = rs.fit(rs.simulate([0, 0, 0, 1, 1]).top(1), engine="native")
    fit.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert f"From {fit.n_rankings_} choices among 5 items." in page
    assert f"We analysed {fit.n_rankings_} choices, each among 5 items." in page
    assert "Only first choices count." in page

"""Late entry, weights, changing covariates, residuals and predictions."""

import subprocess

import numpy as np
import pandas as pd
import pytest
from support import RESIDUALS, TIES, close, factor, jacobian, log_likelihoods, needs_r, noted

import ranksurv as rs
from ranksurv import Rankings
from ranksurv.core.columns import as_list
from ranksurv.cox.likelihood import Likelihood


def in_r(table, folder, call, **wanted):
    table.to_csv(folder / "d.csv", index=False)
    lines = [
        "library(survival); d <- read.csv('d.csv')",
        f"fit <- coxph({call}, data = d, control = coxph.control(eps = 1e-11, toler.chol = 1e-13))",
        *(
            f"write.table({code}, '{name}', row.names = FALSE, col.names = FALSE)"
            for name, code in wanted.items()
        ),
    ]
    (folder / "job.R").write_text("\n".join(lines))
    run = subprocess.run(["Rscript", "job.R"], cwd=folder, capture_output=True, text=True)
    assert not run.returncode, run.stderr
    return {name: np.loadtxt(folder / name) for name in wanted}


@needs_r
@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
def test_everything_agrees_with_r(rows, tmp_path, ties, late, weighted):
    rows = rows.sort_values(["s", "time"])  # R lists Schoenfeld residuals in this order
    options = {"entry_col": "entry" if late else None, "weights": "w" if weighted else None}
    fit = rs.fit_cox(
        rows, "time", "event", "x + z", strata="s", ties=ties, cluster="who", **options
    )
    call = (
        f"Surv({'entry, ' if late else ''}time, event) ~ x + z + strata(s), ties = '{ties}', "
        "cluster = who"
    )
    transforms = ["rank", "km", "identity", "log"]
    r = in_r(
        rows,
        tmp_path,
        call + (", weights = w" if weighted else ""),
        coef="coef(fit)",
        variance="vcov(fit)",
        loglik="fit$loglik",
        c="concordance(fit)$concordance",
        delta_beta="resid(fit, 'dfbeta')",
        survival=(
            "summary(survfit(fit, data.frame(x = 1, z = 0, s = 1)), times = c(3, 8.5, 15))$surv"
        ),
        **{
            kind: f"resid(fit, '{kind}', weighted = FALSE)"
            for kind in ("martingale", "deviance", "score", "schoenfeld")
        },
        **{name: f"cox.zph(fit, '{name}')$table" for name in transforms},
    )
    close(fit.params_, r["coef"], 1e-7)
    close(fit.variance_matrix_, r["variance"], 1e-7)
    close([fit.null_log_likelihood_, fit.log_likelihood_], r["loglik"], 1e-7)
    close(fit.concordance_index_, r["c"])
    for kind in RESIDUALS[:-1]:
        ours = fit.compute_residuals(kind=kind)
        close(ours.get(kind, ours), r[kind], 1e-6)
    for name in transforms:
        close(fit.proportional_hazard_test(name), r[name], 1e-6)
    new = pd.DataFrame({"x": [1], "z": [0], "s": [1]})
    close(fit.predict_survival_function(new, [3, 8.5, 15])[0], r["survival"], 1e-7)


def by_definition(rows, utility_at, ties):
    """The log likelihood, risk set by risk set."""
    total = 0.0
    for (s, t), _ in rows[rows["event"] == 1].groupby(["s", "time"]):
        at_risk = ((rows["s"] == s) & (rows["entry"] < t) & (rows["time"] >= t)).to_numpy()
        dies = ((rows["time"] == t) & (rows["event"] == 1)).to_numpy()[at_risk]
        worth = np.exp(utility_at(t))[at_risk]
        total += np.log(factor(list(worth[dies]), list(worth[~dies]), ties))
    return total


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("formula", ["x + z", "x + z:np.log(time)", "x + I(time > entry + 3 * z)"])
def test_likelihood_and_residuals_agree_with_enumeration(rows, ties, formula):
    rows = rows.head(60)
    x, z, entry = (rows[name].to_numpy() for name in ("x", "z", "entry"))
    second = {"x + z": lambda t: z, "x + z:np.log(time)": lambda t: z * np.log(t)}.get(
        formula, lambda t: t > entry + 3 * z
    )
    fit = rs.fit_cox(
        rows, "time", "event", formula, entry_col="entry", strata="s", ties=ties, ridge=2
    )

    def value(b, shift=0, g=lambda t: 0):
        return by_definition(rows, lambda t: (b[0] + g(t)) * x + b[1] * second(t) + shift, ties)

    b = fit.params_.to_numpy()
    close(fit.log_likelihood_, value(b))
    score = jacobian(value, b)
    close(
        score, 2 * b, 1e-6
    )  # the ridge keeps the score from 0, so that the sums below say something
    close(fit.compute_residuals(kind="score").sum(), score, 1e-6)
    close(fit.compute_residuals(kind="schoenfeld").sum(), score, 1e-6)
    close(
        fit.compute_residuals()["martingale"].iloc[:3],
        jacobian(lambda h: value(b, np.pad(h, (0, 57))), np.zeros(3)),
        1e-6,
    )
    information = -jacobian(lambda at: jacobian(value, at, 1e-3), b, 1e-3)
    close(np.linalg.inv(fit.variance_matrix_) - 2 * np.eye(2), information, 1e-3)


@pytest.mark.parametrize("ties", TIES)
def test_the_test_of_proportional_hazards_is_a_score_test(rows, ties):
    options = {"entry_col": "entry", "strata": "s", "ties": ties}
    fit = rs.fit_cox(rows, "time", "event", "x", **options)
    larger = rs.fit_cox(rows, "time", "event", "x + x:time", **options)
    at = Likelihood(larger._records, ties).at(np.append(fit.params_, 0))
    wanted = at.gradient @ np.linalg.solve(at.information, at.gradient)
    close(fit.proportional_hazard_test("identity")["statistic"], [wanted, wanted], 1e-6)
    assert rs.lr_test(fit, larger).df == 1


def test_changing_covariates_need_not_be_held_in_memory(rows, monkeypatch):
    def fitted():
        return rs.fit_cox(rows, "time", "event", "x + z:time", se="robust")

    kept = fitted()
    monkeypatch.setattr("ranksurv.cox.likelihood.MOST_KEPT_CELLS", 0)
    monkeypatch.setattr("ranksurv.cox.pieces.PIECE_ROWS", 200)
    close(fitted().summary, kept.summary, 1e-6)


def test_changing_covariates_predict_as_their_episodes_do(rows):
    fit = rs.fit_cox(rows, "time", "event", "x + x:time", ties="efron")
    cut = rows.loc[rows.index.repeat(rows["time"].astype(int))]
    stop = cut.groupby(level=0).cumcount() + 1
    cut = cut.assign(
        start=stop - 1, stop=stop, event=cut["event"] * (stop == cut["time"]), xt=cut["x"] * stop
    )
    split = rs.fit_cox(cut, "stop", "event", "x + xt", entry_col="start", ties="efron")
    close(fit.params_, split.params_)
    close(fit.concordance_index_, split.concordance_index_)
    steps = split.baseline_hazard_.iloc[:10, 0]
    path = pd.DataFrame({"x": 0.7, "xt": 0.7 * steps.index})
    wanted = steps.to_numpy() @ split.predict_partial_hazard(path)
    close(fit.predict_cumulative_hazard(pd.DataFrame({"x": [0.7]}), 10), [[wanted]])


@pytest.mark.parametrize("ties", TIES)
def test_a_count_is_that_many_subjects(rows, ties):
    options = {"entry_col": "entry", "ties": ties, "se": "robust"}
    counted = rs.fit_cox(rows, "time", "event", "x", count="n", **options)
    repeated = rs.fit_cox(rows.loc[rows.index.repeat(rows["n"])], "time", "event", "x", **options)
    close(counted.summary, repeated.summary)
    close(
        counted.compute_residuals(kind="score"),
        repeated.compute_residuals(kind="score").groupby(level=0, sort=False).first(),
    )


def test_weights_are_refused_where_a_tie_leaves_them_undefined(rows):
    with pytest.raises(rs.InputError, match="ties='efron'"):
        rs.fit_cox(rows, "time", "event", "x", weights="w")
    assert list(
        rs.fit_cox(rows, "time", "event", "x", weights="w", ties="efron")
        .compare_ties()
        .columns.levels[0]
    ) == ["efron", "breslow"]
    equal = rs.fit_cox(rows.assign(w=2), "time", "event", "x", weights="w")
    close(equal.summary, rs.fit_cox(rows, "time", "event", "x", se="robust").summary, 1e-7)


def test_events_in_other_codes_and_rows_without_time_at_risk(rows):
    wanted = rs.fit_cox(rows[1:], "time", "event", "x", entry_col="entry")
    table = rows.assign(entry=np.append(rows["time"].iloc[0], rows["entry"][1:]))
    for codes in ({0: 1, 1: 2}, {0: "alive", 1: "dead"}):
        coded = table.assign(event=table["event"].map(codes))
        with pytest.raises(rs.InputError, match="event_value="):
            rs.fit_cox(coded, "time", "event", "x")
        fit = rs.fit_cox(coded, "time", "event", "x", entry_col="entry", event_value=codes[1])
        close(fit.params_, wanted.params_)
        assert noted(fit, "1 row with no time at risk")
    residuals = fit.compute_residuals(coded, "martingale")
    assert residuals.index.equals(rows.index)
    assert residuals["martingale"].isna().tolist() == [True] + [False] * 149


@pytest.mark.parametrize("ties", TIES)
def test_a_model_with_no_covariates_is_nelson_and_aalens(rows, ties, capsys):
    from lifelines import NelsonAalenFitter

    fit = rs.fit_cox(rows, "time", "event", "1", ties=ties)
    curve = NelsonAalenFitter(nelson_aalen_smoothing=ties == "efron").fit(
        rows["time"], rows["event"]
    )
    close(fit.baseline_cumulative_hazard_, curve.cumulative_hazard_.iloc[1:])
    larger = rs.fit_cox(rows, "time", "event", "x", ties=ties)
    close(fit.log_likelihood_, larger.null_log_likelihood_)
    close(rs.lr_test(fit, larger).statistic, larger.log_likelihood_ratio_test().statistic)
    close(fit.compute_residuals()["martingale"].sum(), 0)
    fit.print_summary()
    assert "log likelihood" in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore:::lifelines", "ignore:::pandas")
@pytest.mark.parametrize("strata", [None, "s"])
def test_predictions_have_the_values_and_shapes_of_lifelines(rows, strata):
    from lifelines import CoxPHFitter

    table = rows[["x", "z", "event", *as_list(strata)]].assign(time=rows["time"] + rows["w"] / 4)
    table = table.reset_index(drop=True)
    # lifelines' score residuals are right only for covariates with a standard deviation of 1.
    table[["x", "z"]] /= table[["x", "z"]].std()
    ours = rs.fit_cox(table, "time", "event", strata=strata)
    theirs = CoxPHFitter().fit(table, "time", "event", strata=strata)
    new = table.head(6)
    for name in (
        "hazard_ratios_",
        "concordance_index_",
        "baseline_cumulative_hazard_",
        "baseline_survival_",
    ):
        close(getattr(ours, name), getattr(theirs, name), 1e-3)
    for name in (
        "log_partial_hazard",
        "partial_hazard",
        "cumulative_hazard",
        "survival_function",
        "median",
    ):
        wanted = getattr(theirs, f"predict_{name}")(new)[new.index]
        close(getattr(ours, f"predict_{name}")(new), wanted, 1e-3)
    close(ours.score(table), theirs.score(table), 1e-6)
    for kind in RESIDUALS:
        mine, wanted = ours.compute_residuals(table, kind), theirs.compute_residuals(table, kind)
        close(mine[wanted.columns].astype(float), wanted.loc[mine.index].astype(float), 1e-3)
    survival = ours.predict_survival_function(new, [5, 9])
    close(
        ours.predict_survival_function(new, 4, conditional_after=5).iloc[0],
        survival.iloc[1] / survival.iloc[0],
    )
    assert len(ours.plot_partial_effects_on_outcome("x", [-1, 1]).lines) == (6 if strata else 3)


def test_the_outcome_and_ids_are_not_covariates(rows):
    with pytest.raises(rs.InputError, match="outcome"):
        rs.fit_cox(rows, "time", "event", "x + event")
    table = rows[["time", "event", "x"]]
    with pytest.raises(rs.InputError, match="'name' looks like an id"):
        rs.fit_cox(table.assign(name=table.index), "time", "event")
    assert noted(rs.fit_cox(table.assign(id=range(150)), "time", "event"), "looks like an id")
    assert noted(rs.fit_cox(rows, "time", "event", "x + np.log(time)"), "Dropped np.log(time)")


def test_the_leukaemia_data_with_a_changing_effect_and_with_round_off():
    from lifelines.datasets import load_leukemia

    table = load_leukemia()
    close(
        rs.fit_cox(table, "t", "status", "Rx + Rx:np.log(t)", ties="efron").params_,
        [2.179384, -0.283609],
        1e-6,
    )
    entry = np.random.default_rng(0).uniform(0, 3000, len(table))
    fit = rs.fit_cox(
        table.assign(t=(entry + table["t"] / 10) - entry), "t", "status", "Rx", ties="efron"
    )
    close(fit.params_, [1.5721251], 1e-6)
    assert noted(fit, "round-off")


@needs_r
@pytest.mark.parametrize(
    "options",
    [
        {"entry_col": "entry", "weights": "w"},
        {"count": "n", "formula": "x + z:time", "cluster": "who"},
    ],
)
def test_exports_carry_entry_weights_counts_and_changing_covariates(rows, tmp_path, options):
    fit = rs.fit_cox(
        rows, "time", "event", **{"formula": "x + z", "ties": "efron", "strata": "s"} | options
    )
    check = fit.crosscheck()
    assert check.agrees
    assert check.table.loc[["R", "lifelines"], "result"].tolist() == ["agrees", "agrees"]
    assert "(entry, time)*event(0)" in fit.export("sas", tmp_path).read_text()


@pytest.mark.parametrize("ties", TIES)
def test_firth_maximises_the_likelihood_with_half_the_log_determinant(ties):
    answers = [["A", ("B", "C"), "Z"], ["B", "A", "C", "Z"], [("A", "C"), "B", "Z"]]
    rankings = Rankings.from_orderings(answers)
    with pytest.raises(rs.EstimationError, match=r"firth=True.*ridge"):
        rs.fit(rankings, ties=ties)
    fit, table = rs.fit(rankings, ties=ties, firth=True), rankings.to_long()
    x = pd.get_dummies(table["item"], drop_first=True, dtype=float).to_numpy()

    def plain(b):
        return log_likelihoods(table, x @ b, ties).sum()

    def information(b):
        return -jacobian(lambda at: jacobian(plain, at, 1e-3), b, 1e-3)

    def penalised(b):
        return plain(b) + np.linalg.slogdet(information(b))[1] / 2

    b = fit.params_.to_numpy()
    close(jacobian(penalised, b, 1e-2), 0, 1e-4)
    close(np.linalg.inv(fit.variance_matrix_), information(b), 1e-5)
    close([fit.log_likelihood_, fit.penalized_log_likelihood_], [plain(b), penalised(b)], 1e-5)
    close(fit.log_likelihood_ratio_test().statistic, 2 * (penalised(b) - penalised(0 * b)), 1e-5)
    assert noted(fit, "Only the penalty", "item[Z]")


def test_firth_on_a_chain_of_pairs_adds_half_a_win_to_each_side():
    chain = Rankings.from_orderings([[k, k + 1] for k in range(14)], blanks="absent")
    close(rs.fit(chain, firth=True).params_, -np.log(3) * np.arange(1, 15), 1e-6)


def test_a_kept_test_of_proportional_hazards_cannot_be_changed_from_outside(rows):
    fit = rs.fit_cox(rows, "time", "event", "x", engine="native")
    first = fit.proportional_hazard_test()
    statistic, first["statistic"] = first["statistic"].copy(), -1.0
    close(fit.proportional_hazard_test()["statistic"], statistic)
    assert (fit.proportional_hazard_test("identity")["statistic"] != statistic).all()

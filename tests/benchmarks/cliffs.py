"""Options and shapes that could cost far more than the plain fit, beside it or plain NumPy."""

import json
import os
import tempfile
from functools import partial
from unittest import mock

import numpy as np
import peers
import workloads as w
from scipy import special, stats
from speed import agreement, memory, process, ratio, skippable

import ranksurv as rs

# Version 0.1.0 on these data and one thread: its time as a multiple of the plain fit's.
RELEASED_PROFILE, RELEASED_CLASSES = 11.3, 900
RELEASED_CLASSES_MAXIMUM = -49170.882423


def timed(function, repeats=3):
    seconds, coef = w.best_of(function, repeats)
    return w.Timing(seconds, np.asarray(coef))


def same(job, ours, theirs, target=1e-6):
    return agreement(job, ours, w.Timing(np.nan, np.asarray(theirs)), target)


def logit(rankings, **options):
    return timed(lambda: rs.fit(rankings, engine="native", **options).params_)


def newton(derivatives, p):
    beta = np.zeros(p)
    while True:
        gradient, information = derivatives(beta)
        beta += (step := np.linalg.solve(information, gradient))
        if np.abs(step).max() < 1e-7:
            return beta


def full_rankings_in_numpy(orders):
    """Each row of `orders` lists every item, best first. Item 0 is the reference."""
    m = orders.shape[1]

    def derivatives(beta):
        worth, gradient, information = np.exp(np.append(0, beta)), np.zeros(m), np.zeros((m, m))
        for place in np.argsort(orders):
            inverse = 1 / np.cumsum(worth[np.argsort(-place)])[::-1]
            exposure, shared = np.cumsum(inverse)[place], np.cumsum(inverse**2)[place]
            gradient += 1 - worth * exposure
            information += np.minimum.outer(shared, shared)
        expected = len(orders) - gradient
        return gradient[1:], (np.diag(expected) - information * np.outer(worth, worth))[1:, 1:]

    return newton(derivatives, m - 1)


def long_rankings():
    table, job = w.many_items([500] * 200, 500), "200 full rankings of 500"
    ours = logit(rs.Rankings.from_long(table))
    theirs = timed(partial(full_rankings_in_numpy, table["item"].to_numpy().reshape(200, 500)))
    yield ratio(job, ours, theirs, "a NumPy Newton", 3)
    yield agreement(job, ours.coef, theirs)
    tied = table.assign(rank=np.cumsum(np.random.default_rng(0).random(len(table)) < 0.6))
    rankings, job = rs.Rankings.from_long(tied), f"{job}, with ties"
    yield ratio(job, with_ties := logit(rankings), ours, "the untied fit", 3)
    with mock.patch("ranksurv.cox.likelihood.LONGEST_STRATUM", 0):
        yield same(f"{job}, risk set by risk set", with_ties.coef, rs.fit(rankings).params_)


def choices(offered, n_places, beta):
    """For each place, give the items left, the chosen one first, and their chances."""
    worths = np.append(0, beta)
    for place in range(n_places):
        yield offered[:, place:], special.softmax(worths[offered[:, place:]], axis=1)


def derivatives_in_numpy(offered, n_places, beta):
    m = len(beta) + 1
    gradient, information = np.zeros(m), np.zeros((m, m))
    for left, p in choices(offered, n_places, beta):
        spread = np.zeros((len(left), m))
        np.put_along_axis(spread, left, p, axis=1)
        gradient += np.bincount(left[:, 0], minlength=m) - spread.sum(axis=0)
        information += np.diag(spread.sum(axis=0)) - spread.T @ spread
    return gradient[1:], information[1:, 1:]


def firth_in_numpy(offered, n_places, beta):
    """The penalty's slope is half the covariance of each choice with its leverage."""
    gradient, information = derivatives_in_numpy(offered, n_places, beta)
    variance = np.pad(np.linalg.inv(information), (1, 0))
    for left, p in choices(offered, n_places, beta):
        spread = np.zeros((len(left), len(variance)))
        np.put_along_axis(spread, left, p, axis=1)
        leverage = np.take_along_axis(np.diag(variance) - 2 * spread @ variance, left, axis=1)
        slope = p * (leverage - np.vecdot(p, leverage)[:, None]) / 2
        gradient += np.bincount(left.ravel(), slope.ravel())[1:]
    return gradient, information


def penalties():
    table, job = w.many_items([8] * 3000, 300), "Firth, 3,000 rankings of 8 out of 300"
    rankings, offered = rs.Rankings.from_long(table), table["item"].to_numpy().reshape(-1, 8)
    yield ratio(job, firth := logit(rankings, firth=True), logit(rankings), "the plain fit", 10)
    yield same(f"{job}, NumPy", firth.coef, newton(partial(firth_in_numpy, offered, 8), 299))

    named, job = w.top_three(5000, 300).iloc[:, :3].to_numpy(), "ridge, 5,000 top-3 ballots of 300"
    rankings = rs.Rankings.from_orderings(named.tolist(), items=range(300))
    yield ratio(
        job, ridge := logit(rankings, ridge=0.1), plain := logit(rankings), "the plain fit", 1.3
    )
    offered = np.array([[*row, *np.delete(np.arange(300), row)] for row in named])
    penalty = 0.1 * (np.eye(299) - 1 / 300)

    def derivatives(beta):
        gradient, information = derivatives_in_numpy(offered, 3, beta)
        return gradient - penalty @ beta, information + penalty

    gradient, information = derivatives(ridge.coef)
    yield same(f"{job}, a NumPy step from them", np.linalg.solve(information, gradient), 0)

    job = "Firth, 5,000 top-3 ballots of 300"
    yield ratio(job, firth := logit(rankings, firth=True), plain, "the plain fit", 10)
    gradient, information = firth_in_numpy(offered, 3, firth.coef)
    yield same(f"{job}, a NumPy step from them", np.linalg.solve(information, gradient), 0)


def scales_in_numpy(orders, beta, scales):
    """Give the gradient in the worths, then in the scale of each place."""
    worths, by_item, by_place = np.append(0, beta), np.zeros(len(beta) + 1), []
    for place, scale in enumerate(scales):
        left = orders[:, place:]
        surprise = np.eye(1, left.shape[1]) - special.softmax(scale * worths[left], axis=1)
        by_item += scale * np.bincount(left.ravel(), surprise.ravel(), len(worths))
        by_place.append((surprise * worths[left]).sum())
    return by_item[1:], np.array(by_place)


def fit_scales(table, **options):
    return rs.fit_stage_scales(rs.Rankings.from_long(table), **options).summary


def stage_scales():
    make, job = partial(w.many_items, n_items=100), "stage scales, 300 rankings of 100"
    table, pools = make([100] * 300), [range(1, 11), range(11, 100)]
    rankings = rs.Rankings.from_long(table)
    seconds, fit = w.best_of(lambda: rs.fit_stage_scales(rankings, pools=pools), 3)
    yield ratio(f"{job}, two pools", w.Timing(seconds, None), logit(rankings), "the plain fit", 10)
    beta, (scale, scale_se) = fit.params_, fit.scales_.iloc[1, :2]
    orders = table["item"].to_numpy().reshape(300, 100)
    by_item, by_place = scales_in_numpy(orders, beta, np.repeat([1, scale], [10, 89]))
    step = np.append(fit.variance_matrix_ @ by_item, scale_se**2 * by_place[10:].sum())
    yield same(f"{job}, a NumPy step from them", step, 0)
    yield memory(f"{job}, no pools", w.ours(make, [100] * 300, fit_scales, 1), 0.5)


def a_third_of_released(job, function, plain, released):
    """On one thread, so that the released ratio holds with any number of cores."""
    with mock.patch.dict(os.environ, RANKSURV_THREADS="1"):
        ours, theirs = timed(function, 2), timed(lambda: plain().params_, 10)
    return ratio(job, ours, theirs, "the plain fit", round(released / 3, 1)), ours.coef


def profile_limits():
    table, job = w.standard(20_000), "profile limits of 10 coefficients, 20,000 rankings"
    plain = partial(rs.fit, rs.Rankings.from_long(table), w.STANDARD)
    fit = plain()
    row, limits = a_third_of_released(job, fit.profile_intervals, plain, RELEASED_PROFILE)
    yield row
    held = [rs.Rankings.from_long(table.assign(x3=each * table["x3"])) for each in limits[-1]]
    values = [rs.fit(each, "item + x1 + x2", offset="x3").log_likelihood_ for each in held]
    drop = 2 * (fit.log_likelihood_ - np.array(values))
    yield same(f"{job}, refits at the limits", drop, stats.chi2.ppf(0.95, 1), 1e-5)


def three_classes():
    rankings, job = rs.Rankings.from_long(w.three_classes(5000)), "three classes, 5,000 rankings"
    row, maximum = a_third_of_released(
        job,
        lambda: rs.fit_latent_classes(rankings, "item + x1", classes=3).log_likelihood_,
        partial(rs.fit, rankings, "item + x1", engine="native"),
        RELEASED_CLASSES,
    )
    yield row
    yield same(f"{job}, the released maximum", maximum, RELEASED_CLASSES_MAXIMUM)


def command_line():
    table, job = w.standard(100_000), "ranksurv fit, a CSV of 100,000 rankings"
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := f"{folder}/long.csv", index=False)
        command = "-m", "ranksurv", "fit", path, "--formula", w.STANDARD
        theirs = process("-c", f"import pandas; pandas.read_csv({path!r})")
        yield ratio(job, process(*command), theirs, "a process that reads it with pandas", 2)
        printed = json.loads(process(*command, "--json", repeats=1).coef)
    found = [row["coef"] for row in printed["coefficients"]]
    yield same(f"{job}, Python", found, w.fit_long(table)["coef"])


def answers():
    table = w.standard(100_000)
    rankings = rs.Rankings.from_long(table)
    plain = logit(rankings, formula=w.STANDARD)

    def first_use(question):  # of a new fit, which has kept nothing
        fits = [rs.fit(rankings, w.STANDARD) for _ in range(2)]
        return timed(lambda: question(fits.pop()), 2)

    with tempfile.TemporaryDirectory() as folder:
        found = {
            "chances": first_use(lambda fit: fit.chances()["chance"]),
            "chances of the top 5": first_use(lambda fit: fit.chances(top=5)),
            "effects": first_use(lambda fit: fit.effects("x1", item="A")["effect"]),
            "the report": first_use(lambda fit: fit.report(f"{folder}/r.html", overwrite=True)),
        }
    for name, ours in found.items():
        yield ratio(f"{name}, 100,000 rankings", ours, plain, "the fit", 5)
    utility = (peers.design(peers.informative(table)) @ plain.coef).to_numpy()
    p = special.softmax(utility.reshape(-1, 8), axis=1)
    yield same("chances, NumPy", found["chances"].coef, p.mean(axis=0))
    slopes = plain.coef[7] * p[:, :1] * (np.eye(1, 8) - p)
    yield same("effects, NumPy", found["effects"].coef, slopes.mean(axis=0))


def changing_effect_in_numpy(table):
    x, time, event = table.sort_values("time")[["x0", "time", "event"]].to_numpy().T

    def derivatives(beta):
        gradient, information = np.zeros(2), np.zeros((2, 2))
        for k in np.flatnonzero(event):
            g = np.array([1, np.log(time[k])])
            worth = np.exp(x[k:] * (beta @ g))
            total, weighted = worth.sum(), worth * x[k:]
            mean = weighted.sum() / total
            gradient += (x[k] - mean) * g
            information += (weighted @ x[k:] / total - mean**2) * np.outer(g, g)
        return gradient, information

    return newton(derivatives, 2)


def changing_effects():
    def cox(table):
        return timed(lambda: rs.fit_cox(table, "time", "event", "x0 + x0:np.log(time)").params_)

    table, job = w.untied(10_000), "x + x:np.log(t), 10,000 untied rows"
    ours, theirs = cox(table), timed(partial(changing_effect_in_numpy, table), 1)
    yield ratio(job, ours, theirs, "a NumPy loop", 2)
    yield agreement(job, ours.coef, theirs)
    small, large = (cox(w.untied(n).eval("x0 = 1.0 * (x0 > 0)")) for n in (10_000, 40_000))
    job = "the same with a 0/1 covariate"
    yield ratio(f"{job}, 40,000 rows", large, small, "10,000", 5)
    yield same(job, small.coef, changing_effect_in_numpy(table.eval("x0 = 1.0 * (x0 > 0)")))


@skippable
def proportional_hazards():
    table = w.untied(200_000)
    seconds, fit = w.best_of(lambda: rs.fit_cox(table, "time", "event"), 3)
    plain, job = w.Timing(seconds, fit.params_), "the test of proportional hazards, 200,000 rows"
    fits = [rs.fit_cox(table, "time", "event") for _ in range(3)]  # each keeps its test
    test = timed(lambda: fits.pop().proportional_hazard_test()["statistic"])
    yield ratio(job, test, plain, "the fit", 3)
    call = (
        "{if (k == 1) m <- coxph(Surv(time, event) ~ ., d, x=TRUE, timefix=FALSE); "
        'start <- Sys.time(); cox.zph(m, "rank")}'
    )
    theirs = peers.in_r(table, "survival", call, 2, "(function(z) z$table[, 1])")
    yield ratio(job, test, theirs, "cox.zph", 1)
    yield agreement(job, test.coef, theirs, 1e-4)


def medians(table, **options):
    fit = rs.fit_cox(table, "time", "event", "x0", **options)
    return {"coef": fit.predict_median(table)[:1]}


def with_strata(n):
    return w.untied(n).assign(site=np.arange(n) % 5000)


def counted(n):
    return w.survival(1000).assign(n=n // 1000)


def rank_tests(table, count):
    rankings = rs.Rankings.from_long(table.assign(n=count), count="n")
    rankings.friedman_test()
    return {"coef": rankings.wilcoxon_tests()["statistic"]}


def memory_of_answers():
    yield memory("medians of 100,000 rows", w.ours(w.untied, 100_000, medians, 1), 0.5)
    stratified = w.ours(with_strata, 100_000, medians, 1, strata="site")
    yield memory("the same in 5,000 strata", stratified, 0.5)
    fit = w.ours(counted, 49_000_000, w.fit_cox, 1, count="n")
    yield memory("1,000 rows whose counts add up to 49 million", fit, 0.5)
    tests = w.ours(w.standard, 1000, rank_tests, 1, count=49_000)
    yield memory("rank tests, 1,000 rankings whose counts add up to 49 million", tests, 0.5)


JOBS = {
    "long-rankings": long_rankings,
    "penalties": penalties,
    "changing-effects": changing_effects,
    "stage-scales": stage_scales,
    "profile-limits": profile_limits,
    "three-classes": three_classes,
    "proportional-hazards": proportional_hazards,
    "command-line": command_line,
    "answers": answers,
    "memory-of-answers": memory_of_answers,
}

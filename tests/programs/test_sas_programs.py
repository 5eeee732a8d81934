"""PHREG steps as typed, against fits written by hand. The data are simulated, unless shared."""

import copy
import subprocess

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from running import checked, same, sas
from support import close, needs_r, shared_table

import ranksurv as rs
from ranksurv.programs.sas import from_sas

AS_SAS = {"ties": "breslow", "convergence": "sas"}
STEP = "proc phreg data=d; model time*event(0) = x; run;"


@pytest.fixture(scope="module")
def df(rows):
    k = np.arange(len(rows))
    return rows.assign(
        g=np.array(["b", "a ", "c"])[k % 3],
        m=np.where(k % 7, rows["x"] ** 2, np.nan),
        dose=np.array([2, 10, 1, 10, 10, 2])[k % 6],
    )


def by_hand(table, formula, **options):
    return rs.fit_cox(table, "time", "event", formula, **AS_SAS | options)


@pytest.mark.parametrize(
    ("statements", "formula", "options"),
    [
        ("MODEL Time*EVENT(0)=X z", "x + z", {}),
        ("model time*event(1)=x / ties=efron", "x", {"event_value": 0, "ties": "efron"}),
        ("model (entry, time)*event(0, 2 to 5)=x", "x", {"entry_col": "entry"}),
        ("model time*event(0)=x / entry=entry ties=exact",
         "x", {"entry_col": "entry", "ties": "exact"}),
        ("model time*event(0)=x / offset=w firth rl=pl", "x", {"offset": "w", "firth": True}),
        ("model time*event(0)=x|z|w@2", "(x + z + w)**2", {}),
        ("model time*event(0)=x x*x", "x + I(x**2)", {}),
        ("model time*event(0)=x--z m; strata s", "x + z + m", {"strata": "s"}),
        ("model time*event(0)=x; freq n", "x", {"count": "n"}),
        ("model time*event(0)=x; weight w", "x", {"weights": "w", "se": "naive"}),
        ("class dose; model time*event(0)=dose|x", "C(dose)*x", {"baselines": {"dose": 10}}),
        ("class dose(ref='2') / param=glm; model time*event(0)=dose",
         "C(dose)", {"baselines": {"dose": 2}}),
        ("class dose / desc; model time*event(0)=dose", "C(dose)", {}),
        ("class dose(order=data); model time*event(0)=dose", "C(dose)", {}),
        ("class dose / order=freq ref=first; model time*event(0)=dose",
         "C(dose)", {"baselines": {"dose": 10}}),
        ("class dose / param=effect; model time*event(0)=dose", "C(dose, contr.sum)", {}),
        ("class z; model time*event(0)=x*z", "I(x * (z == 0))", {}),
        ("class z / param=glm; model time*event(0)=x*z", "x:C(z)", {}),
        ("model time*event(0)=x y / entry=entry; y = (time - entry) ** 2",
         "x + I((time - entry) ** 2)", {"entry_col": "entry"}),
        ("model time*event(0)=x y; y = x * log(time)", "x + x:np.log(time)", {}),
        ("model (entry time)*event(0)=x y; strata s; if time > 9 then y = x; else y = 0",
         "x + I(x * (time > 9))", {"entry_col": "entry", "strata": "s"}),
        ("model time*event(0)=y; array v{2} x w; y = v[1 + (time > 9)]",
         "I(np.where(time > 9, w, x))", {}),
        ("model time*event(0)=y; array v(*) x w z; y=0; do i=2 to dim(v); y=y+v(i); end",
         "I(w + z)", {}),
        ("model time*event(0)=x y z; y = 2 * x", "x + z", {}),
    ],
)  # fmt: skip
def test_a_step_gives_the_fit_that_one_would_write(df, statements, formula, options):
    same(sas(f"proc phreg; {statements}; run;", df).fit, by_hand(df, formula, **options))


@pytest.mark.parametrize(
    ("condition", "query"),
    [
        ("m < 1", "not m >= 1"),
        ("m ne . and 0 <= x < 1", "m == m and 0 <= x < 1"),
        ("m", "m == m"),
        ("m is not missing or g = 'a    '", "m == m or g == 'a '"),
        ("g in ('a' 'c') & dose not in (1)", "g != 'b' and dose != 1"),
        ("not (x between -1 and 0)", "x < -1 or x > 0"),
        ("z = 1; where s = 1; where also dose <> 2", "s == 1 and dose != 2"),
    ],
)
def test_where(df, condition, query):
    step = sas(f"proc phreg; model time*event(0) = x; where {condition};", df)
    same(step.fit, by_hand(df.query(query), "x"))


def test_the_rows_that_sas_leaves_out(df):
    odd = df.assign(n=df["n"] - 0.4, time=df["time"] - 3, w=df["w"] - 1)
    step = sas("proc phreg; model time*event(0)=x; freq n; strata m(0.5, 2);", odd)
    kept = odd.query("n >= 1 and time >= 0 and m == m").eval("n = n // 1")
    same(
        step.fit,
        by_hand(kept.eval("s = (m >= 0.5) * 1 + (m >= 2) * 1"), "x", count="n", strata="s"),
    )
    assert len(step.notes) == 4
    kept = odd.query("w > 0 and time >= 0")
    step = sas("proc phreg; model time*event(0)=x; weight w / normalize;", odd)
    same(
        step.fit, by_hand(kept.assign(w=kept["w"] / kept["w"].mean()), "x", weights="w", se="naive")
    )


def test_times_that_differ_by_round_off_are_not_tied():
    df = pd.DataFrame({"a": [0.1, 0.3, 0.2, 1, 2], "b": [0.2, 0, 0, 0, 0], "x": [1, 0, 1, 0, 1]})
    step = sas("data d; set e; time = a + b; proc phreg; model time = x;", df)
    same(step.fit, by_hand(df.assign(time=[3, 2, 1, 4, 5], event=1), "x"))


@needs_r
def test_robust_errors_with_weights_and_a_covariate_that_changes_match_r(df, tmp_path):
    df.to_csv(tmp_path / "d.csv")
    script = """library(survival); d <- read.csv('d.csv'); d$row <- seq_len(nrow(d))
    d <- survSplit(Surv(time, event) ~ ., d, cut = 0:99)
    for (by in list(d$row, d$who)) {
      f <- coxph(Surv(tstart, time, event) ~ x + I(x * time), d, weights = w, cluster = by)
      cat(format(c(coef(f), sqrt(diag(vcov(f)))), digits = 12), '')}"""
    run = subprocess.run(["Rscript", "-e", script], cwd=tmp_path, capture_output=True, text=True)
    model = "model time*event(0)=x y / ties=efron gconv=1e-14; y=x*time; weight w; id who;"
    steps = checked(
        from_sas(f"proc phreg covs; {model} proc phreg covs(aggregate); {model}", df), df
    )
    ours = [step.fit.summary[["coef", "se(coef)"]].to_numpy().T for step in steps]
    close(np.ravel(ours), np.array(run.stdout.split(), float), 1e-6)


def test_by_groups_come_in_order_and_fail_alone(df):
    table = df.assign(event=df["event"].where(df["g"] != "b", 0))
    steps = from_sas(
        "proc sort; by descending g; proc phreg; by descending g; model time*event(0)=x;", table
    )
    assert [step.by for step in steps] == ["g=c", "g=b", "g=a"] and "censored" in steps[1].refusal
    same(checked(steps[:1], table)[0].fit, by_hand(df.query("g == 'c'"), "x"))


def test_formats_group_and_order_the_levels(df):
    formats = """proc format; value size low-<2='small' 2='Big' other='mid';
    value $g 'a','c'='ac' 'b'='b';"""
    program = f"""{formats} proc phreg data=d; class dose g; model time*event(0)=dose g;
    format g $g. dose size.;"""
    table = df.assign(g=np.random.default_rng(0).permutation(df["g"]))
    step = sas(program, table)
    assert list(step.fit.params_.index) == ["dose[Big]", "dose[mid]", "g[ac]"]
    same(step.fit, by_hand(table, "C(dose) + I(1 * (g != 'b'))"))


def test_what_a_sas_file_says_of_its_variables_is_kept(df, tmp_path):
    table, path = df[["time", "event", "x", "dose"]].assign(g="ab"), tmp_path / "d.xpt"
    pyreadstat.write_xport(table, str(path), variable_format={"dose": "DOSEF."})
    program = "proc phreg data=lib.d; class dose; model time*event(0)=dose;"
    assert "DOSEF" in from_sas(program, path)[0].refusal
    same(sas(program + "format dose;", path).fit, sas(program, table).fit)
    step = sas(f"data d; set e; if x > 0 then g = 'abc'; if g = 'ab'; {STEP}", path)
    assert step.fit.rows_used_.sum() == len(df)
    assert "LENGTH" in from_sas(f"data d; set e; g = 'abc'; {STEP}", table)[0].refusal
    step = sas(f"data d; length g $ 3; set e; if x > 0 then g = 'abc'; if g = 'ab'; {STEP}", table)
    assert step.fit.rows_used_.sum() == (df["x"] <= 0).sum()


def test_data_steps_macro_variables_and_loading(df, tmp_path):
    program = """
    %let Cut = 0.5; %let vars = y big;
    libname here "/no/such/place"; title "it's &cut";
    data raw; infile "/no/such/file" dlm=','; input time event x m g $; run;
    * a comment's quote; /* proc phreg; */
    data d(rename=(u=y)); set raw(where=(time > 2) drop=g);
      if m < &cut. then do; u = x; m = 9; end;
      else if m > 2 then delete;
      else u = -x ** 2;
      size = 'low'; if x > 0 then size = 'lower';
      big = (m > 1) + (size = 'lower');
      keep time event u big;
    proc means data=d; output out=other mean=;
    proc phreg data=work.D; model time*event(0) = &vars; run;"""
    kept = df.query("time > 2 and not m > 2")
    low = ~(kept["m"] >= 0.5)
    table = kept.assign(
        y=np.where(low, kept["x"], -(kept["x"] ** 2)), big=1 * (low | (kept["m"] > 1))
    )
    df[["time", "event", "x", "m", "g"]].to_csv(
        path := tmp_path / "d.csv", header=False, index=False, na_rep="."
    )
    for data in (df, {"RAW": df}, path):
        step = sas(program, data)
        same(step.fit, by_hand(table, "y + big"))
        assert step.line == 14


def test_each_output_writes_the_row_as_it_stands(df):
    program = """data d; set e;
      if z then do; kind = 'first'; output; end;
      x = -x; if s then delete;
      do k = 1 to 2; if x > k - 2 then output; late = k; end;
    proc phreg data=d(obs=150); class kind / missing order=data;
      model time*event(0) = x kind u v; u = (k = 2); v = (late = 1) * x;"""
    written = []
    for row in df.to_dict("records"):
        written += [row | {"first": 1, "u": 0, "v": 0}] * bool(row["z"])
        x = -row["x"]
        for k in () if row["s"] else (1, 2):
            written += [row | {"x": x, "first": row["z"], "u": k - 1, "v": (k - 1) * x}] * (
                x > k - 2
            )
    assert len(written) > 150
    fit, expected = sas(program, df).fit, by_hand(pd.DataFrame(written[:150]), "x + first + u + v")
    close(fit.log_likelihood_, expected.log_likelihood_)
    close(fit.params_[["x", "u", "v"]], expected.params_[["x", "u", "v"]])


@pytest.mark.parametrize(
    ("expression", "values"),
    [
        ("sum(a, b)", [-4, 2.5, np.nan]),
        ("mean(a, b, 1)", [-1, 1.75, 1]),
        ("max(a, b)", [3, 2.5, np.nan]),
        ("mod(-7, b)", [-1, np.nan, np.nan]),
        ("round(a) + round(a, 2)", [-15, 5, np.nan]),
        ("int(a) + floor(0.3 / 0.1)", [-4, 5, np.nan]),
        ("ifn(b, 1, 2) + missing(a)", [1, 2, 3]),
        ("(upcase(substr(t, 2, 1)) = 'B') + 2 * (lowcase(left(t)) = 'b')", [1, 3, 0]),
    ],
)
def test_functions_give_the_values_that_sas_documents(df, expression, values):
    k = np.arange(len(df)) % 3
    few = pd.DataFrame({"a": [-7, 2.5, np.nan], "b": [3, np.nan, np.nan], "t": ["abc", " B", ""]})
    table = df.assign(**few.iloc[k].set_axis(df.index))
    step = sas(f"data d; set e; v = {expression}; {STEP}", table)
    exec(step.code, names := {"data": table})
    np.testing.assert_allclose(names["df"]["v"], np.array(values)[k])


def test_a_macro_that_fits_through_another_is_not_passed_over(df):
    program = f"{STEP} %macro inner; {STEP} %mend; %macro outer; %inner %mend; %outer"
    fitted, hidden = from_sas(program, df)
    assert fitted.fit and "may fit models" in hidden.refusal


def test_a_file_that_is_imported_again_is_the_same_table(df):
    load = "proc import out=d datafile='d.csv' dbms=csv replace; run;"
    program = f"{load} data d; set d; x = 2 * x; {STEP} {load} {STEP}"
    doubled, plain = checked(from_sas(program, df), df)
    close(2 * doubled.fit.params_, plain.fit.params_, 1e-6)
    other = from_sas(f"{load} {STEP} {load.replace('d.csv', 'e.csv')} {STEP}", {"d": df})
    assert other[0].fit and other[1].refusal


def test_names_that_are_not_valid_in_sas(df):
    table = df.rename(columns={"x": "ph.ecog", "z": "2 z"})
    step = sas(
        "data d; set e; if s then output; proc phreg; model time*event(0) = 'ph.ecog'n _2_z;", table
    )
    same(step.fit, by_hand(df.query("s == 1"), "x + z"))


def test_data_that_stand_in_the_program():
    lines = "data a; input t c x @@; cards;\n1 1 1  2 1 0\n3 0 1  4 1 1 5 1 .\n6 1 0\n;\n"
    step = sas(f"{lines}proc phreg; model t*c(0)=x;")
    table = pd.DataFrame({"time": [1, 2, 3, 4, 6], "event": [1, 1, 0, 1, 1], "x": [1, 0, 1, 1, 0]})
    same(step.fit, by_hand(table, "x"))


def test_an_exported_program_reads_back(df, tmp_path):
    fit = rs.fit_cox(df, "time", "event", "x + g", strata="s", cluster="who", ties="efron")
    same(sas(fit.export("sas", tmp_path), tmp_path / "records.csv").fit, fit, 1e-7)


def test_tests_contrasts_and_hazard_ratios(df):
    step = sas(
        """proc phreg; class g z; model time*event(0) = g|z x x*g;
        both: test ga = gb = 0, ga - gb; test 2*x - z0 = 1;
        contrast 'a at z=0' g 1 z*g 1 0 / estimate=both alpha=0.1;
        hazardratio 'H' x / units=2 at(g='a' 'c'); hazardratio g / at(z=ref); test nothing;""",
        df,
    )
    fit, tests, ratios = step.fit, step.tests["Linear Hypotheses"], step.tests["Hazard Ratios"]
    b, v = fit.params_, fit.variance_matrix_
    assert list(tests.index) == ["both", "Test 2"] and list(tests["df"]) == [2, 1]
    close(tests["statistic"].iloc[0], fit.wald_test("g").statistic)
    variance = 4 * v.loc["x", "x"] + v.loc["z[0]", "z[0]"] - 4 * v.loc["x", "z[0]"]
    close(tests["statistic"].iloc[1], (2 * b["x"] - b["z[0]"] - 1) ** 2 / variance)
    estimates = step.tests["Contrast Estimates"]
    close(estimates["estimate"], [total := b["g[a]"] + b["g[a]:z[0]"], np.exp(total)])
    close(estimates["upper"].iloc[0], total + 1.6448536269515 * estimates["se"].iloc[0])
    theirs = fit.hazard_ratios("x", per=2, at={"g": ["a", "c"]})
    close(ratios["ratio"].iloc[:2], theirs.select_dtypes(float).iloc[:, 0])
    assert ratios.index[3].startswith("g a vs c At z=1 x=")
    close(np.log(ratios["ratio"].iloc[3]), b["g[a]"] + df["x"].mean() * b["x:g[a]"])
    assert "no parameter 'nothing'" in step.notes[-1]


def test_the_figures_that_sas_printed_for_the_subscriptions():
    """They are from L. Belzile's course notes."""
    step = sas(
        """proc phreg; class region(ref='5') service(ref='0') / param=ref;
        model weeks*event(0) = age sexe region service / ties=exact;""",
        shared_table("subscriptions.csv"),
    )
    close(
        step.fit.params_[["sexe", "region[2]", "service[3]"]], [-0.66470, -0.35994, -2.13557], 5e-6
    )
    close(step.tests["Type 3 Tests"]["statistic"], [61.1027, 31.2185, 7.5638, 149.5195], 5e-5)


def test_the_appendices_of_allison_and_christakis(study):
    """The statements are those of the paper, with the slips of its scan mended."""
    long, names = study.to_long(), ["BP", "IF", "IP", "MV", "HD", "TN", "TF"]
    items = sorted(set(long["item"]) - {"Antibiotics"})
    df = long.assign(**{name: 1 * (long["item"] == item) for name, item in zip(names, items)})
    df = df.assign(sex=(df["sex"] == df["sex"].iloc[0]).where(df["sex"].notna()).astype(float))
    df["rank"] = df.groupby("id")["rank"].rank()
    sex, age, late = (
        [pattern.format(name) for name in names] for pattern in ("SEX{}", "AGE{}", "{}TIM")
    )

    def phreg(more, statements):
        model = " ".join(names + more)
        return f"PROC PHREG NOSUMMARY; MODEL RANK = {model} / TIES=EXACT; {statements}"

    def test(variables):
        return f"TEST {', '.join(variables)};"

    program = (
        phreg([], "STRATA=ID; TEST BP - IF; TEST TN - TF;")
        + "DATA B; SET;" + "".join(f"SEX{v} = SEX*{v}; AGE{v} = AGE*{v};" for v in names)
        + phreg(sex, "STRATA = ID;" + test(sex))
        + phreg(age + sex, "STRATA ID;" + test(age) + test(sex))
        + phreg(late, "IF RANK >= 4.5 THEN TDUM = 1; ELSE TDUM = 0;")
        + "".join(f"{name}TIM = {name}*TDUM;" for name in names) + "STRATA ID;" + test(late)
    )  # fmt: skip
    steps, rankings = checked(from_sas(program, df), df), rs.Rankings.from_long(df)
    for step, formula, hypothesis in zip(
        steps,
        ["", "+ item:sex", "+ item:sex + item:age", "+ item:I(1 * (stage >= 4.5))"],
        [
            f"item[{items[0]}] = item[{items[1]}]",
            "item:sex",
            "item:age",
            "item:I(1 * (stage >= 4.5))",
        ],
        strict=True,
    ):
        fit = rs.fit(rankings, f"item {formula}", convergence="sas")
        same(step.fit, fit, 1e-8)
        close(step.tests["Linear Hypotheses"].iloc[0, 0], fit.wald_test(hypothesis).statistic, 1e-6)
    assert copy.deepcopy(steps[0]).fit.params_.equals(steps[0].fit.params_)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("model time*event(0)=x / selection=stepwise slentry=0.2", "SELECTION="),
        ("model time*event(0)=x / eventcode=1", "EVENTCODE="),
        ("model time*event(0)=x(z)", "cannot read"),
        ("model time*event(0)=&others", "macro variable"),
        ("model time*event(0)=g", "CLASS"),
        ("model time*event(0)=x / gconv=1e-3", "GCONV"),
        ("model time*event(0)=y; y = x; if time > 9 then y = m", "only some"),
        *((f"{each}; model time*event(0)=x z", words) for each, words in [
            ("random who", "frailty"),
            ("bayes seed=1", "Bayesian"),
            ("%extra(x)", "could change"),
            ("class z / param=ordinal", "PARAM="),
            ("class z; format z yesno.", "YESNO"),
            ("class z(ref='7')", "no level"),
            ("freq n / notruncate", "NOTRUNCATE"),
            ("time = time + 1", "not a plain covariate"),
            ("x = lag(x)", r"lag\(\)"),
            ("where not z = 1", "parentheses"),
            ("x = x <> z", "larger"),
        ]),
    ],
)  # fmt: skip
def test_a_step_is_refused_with_its_line_and_the_others_go_on(df, line, words):
    first, refused = from_sas(f"{STEP}\nproc phreg data=d;\n{line};\nrun;", df)
    assert first.fit is not None and refused.fit is None and not refused.code
    assert pd.Series(refused.refusal).str.contains(rf"^Line 3, .*{words}")[0]


@pytest.mark.parametrize(
    "line",
    [
        "data d; merge d e; by id;",
        "data d; set d d;",
        "data d; set d; retain k 0; k + x;",
        "data d; set d; output e;",
        "data d; set d; do k = 2 to 1; output; end;",
        "data d; x = 1; set d;",
        "data d e; set d;",
        "proc standard data=d out=d mean=0;",
        "proc sql; delete from d where x > 0; quit;",
        "proc datasets; change e=d; quit;",
        "proc append base=d data=e;",
        "proc sort data=d noduprecs; by z;",
        "ods output Summary=d;",
        "options obs=50;",
        "%clean(d)",
        "%include 'more.sas';",
        "%macro m; data d; set d; x = 0; run; %mend; %m",
        "%if &sysscp = WIN %then %do; data d; set d; x = 0; run; %end;",
        "data _null_; call execute('data d; set e; run;');",
        "%let k = 1; data _null_; call symputx('k', 2); data d; set d; x = x * &k;",
    ],
)
def test_whatever_may_have_changed_the_data_is_refused(df, line):
    first, *_, last = from_sas(f"{STEP}\n{line}\nrun; {STEP}", {"d": df})
    assert first.fit is not None and last.refusal.startswith("Line 2, ")


@pytest.mark.parametrize(
    "line",
    [
        "proc print data=d(obs=3); proc sgplot data=d; ods graphics on;",
        "data e; merge d f; proc sql; create table h as select * from d; quit;",
        "%macro show(v); proc freq data=d; tables &v; run; %mend; %show(x) %put done;",
        "data d; set d; x = 0; run cancel; options obs=5; options obs=max;",
        "proc datasets nolist; delete e; run; quit; data d; set d; if x > -99 then output;",
        "data d; set d; label x = 'a; b'; format x 8.2;",
    ],
)
def test_what_cannot_change_a_fit_is_passed_over(df, line):
    first, last = checked(from_sas(f"{STEP}\n{line}\nrun; {STEP}", df), df)
    same(first.fit, last.fit)


@pytest.mark.parametrize("before", ["data d; merge a b;", "proc phreg data=e; model time=x;"])
def test_the_remedy_of_naming_a_table_works(df, before):
    step = from_sas(f"{before} {STEP}", df)[-1]
    (remedy,) = step.refusal.remedies
    data = eval(f"dict({remedy})", {"table": df})["data"]
    same(checked(from_sas(f"{before} {STEP}", data)[-1:], data)[0].fit, by_hand(df, "x"))


def test_text_stays_text(df, tmp_path):
    hostile = ["`+__import__('os').mkdir('x')+`", "a'\"\n]:{b}", "%x &y;"]
    table = df.assign(g=np.resize(hostile, len(df)))
    for coding in ("ref", "effect"):
        step = sas(f"proc phreg; class g / param={coding}; model time*event(0)=g|x;", table)
        close(step.fit.log_likelihood_, by_hand(df, "g * x").log_likelihood_, 1e-6)
    assert "__import__()" in from_sas(f"data d; set e; x = __import__('os'); {STEP}", df)[0].refusal


@pytest.mark.parametrize(
    "program",
    [
        "x" * 6_000_000,
        "x;" * 20_001,
        "%let a = xx;" + "%let a = &a&a&a&a;" * 40,
        f"data d; set e; x = {'(' * 5000}1{')' * 5000};",
        f"data d; set e; {'if x then do;' * 3000}{'end;' * 3000}",
        "data d; set e; keep a1-a999999999;",
        "data d; set e; do i = 1 to 1e12; end;",
        "data d; set e; if x in (1:999999999);",
    ],
    ids=range(8),
)
def test_limits(df, program):
    try:
        refusal = from_sas(program + STEP, df)[0].refusal
    except rs.InputError as error:
        refusal = str(error)
    assert any(word in refusal for word in ("limit", "past", "more than", "at most", "from 1 to"))


NUMBERS = st.recursive(
    st.sampled_from(["a", "b", "2", "0", ".", "0.5"]),
    lambda inner: st.tuples(st.sampled_from([*"+-*/<=&|", ">=", "ne", "max", "**"]), inner, inner),
    max_leaves=6,
)


def typed(tree):
    if isinstance(tree, str):
        return tree
    symbol, a, b = tree[0], *map(typed, tree[1:])
    return f"max({a}, {b})" if symbol == "max" else f"({a} {symbol} {b})"


def row_by_row(tree, row):
    """SAS's rules for one row, with None for a missing value."""
    if isinstance(tree, str):
        return row[tree] if tree in row else None if tree == "." else float(tree)
    symbol, a, b = tree[0], *(row_by_row(each, row) for each in tree[1:])
    low, other = ((value is not None, value or 0) for value in (a, b))
    truths = {"<": low < other, "=": low == other, ">=": low >= other, "ne": low != other}
    truths |= {"&": bool(a and b), "|": bool(a or b)}
    if symbol in truths:
        return float(truths[symbol])
    if symbol == "max":
        return a if low > other else b
    try:
        return float(eval(f"a {symbol} b"))
    except (TypeError, ArithmeticError):
        return None


@settings(max_examples=80)
@given(NUMBERS, NUMBERS, NUMBERS)
def test_statements_give_what_sas_gives_row_by_row(condition, yes, no):
    from ranksurv.programs import data_set, sas_statements, sas_text

    rows = [{"a": a, "b": b} for a in (None, -1.0, 0.0, 2.0) for b in (None, 0.0, 1.0, 3.0)]
    table = pd.DataFrame(rows, dtype=float)
    text = f"""data d; if {typed(condition)} then do; a = {typed(yes)}; b = a; end;
    else b = {typed(no)};"""
    data = data_set.load(table, "data")
    sas_statements.Runner(data).run(next(sas_text.steps(text))[1:])
    expected = [row_by_row(yes if row_by_row(condition, row) else no, row) for row in rows]
    names = {"data": table}
    with np.errstate(all="ignore"):
        exec(data.script(), names)
    for frame in (data.frame, names["df"]):
        np.testing.assert_allclose(frame["b"], np.array(expected, float))


def test_a_slash_means_no_more_than_the_options_after_it(df):
    model = "proc phreg; model time*event(0) = x z;"
    step = sas(f"{model} test x/2 = z;", df)
    assert not step.tests and "not computed" in step.notes[-1]
    assert sas(f"{model} test x = z / print;", df).tests
    doubled = df.assign(two=2.0)
    same(sas(f"{model} weight two /;", doubled).fit, sas(f"{model} weight two;", doubled).fit)


def test_an_end_that_two_ranges_share_is_not_guessed(df):
    program = """proc format; value f {};
        proc phreg; class z; format z f.; model time*event(0) = z;"""
    assert "Two ranges" in from_sas(program.format("0-high='b' low-0='a'"), df)[0].refusal
    marked = sas(program.format("0<-high='b' low-0='a'"), df)
    same(marked.fit, sas(program.format("low-0='a' 0-high='b'"), df).fit)


WORDS = """; ; ; ; data d set e proc phreg sort format value model class strata by where if then
else do end to test contrast hazardratio array input cards run time event x g z m * | = / ( ) , - --
: . 'a' " 0 1 2.5 1e999 &a %let %m %macro %mend /* */ [ ] ** < in ref= param= at $ @ keep length"""
SEED = """data d ; set e ; length h $ 2 ; if x > 0 then h = g ; else h = 'a' ; y = log ( m ) ;
keep time event x h y z ; proc phreg data = d ; class h ( ref = 'a' ) / param = ref ;
where z in ( 0 , 1 ) ; model time * event ( 0 ) = h | x / ties = efron ; strata z ; test x = 1 ;
contrast 'c' h 1 -1 ; hazardratio x / at ( h = 'a' ) units = 2 ;"""
EDITS = st.tuples(
    st.integers(0, len(SEED.split())), st.integers(0, 2), st.sampled_from(WORDS.split())
)


@settings(max_examples=80)
@given(st.lists(EDITS, max_size=3))
def test_a_damaged_program_is_fitted_or_refused(df, edits):
    words = SEED.split()
    for at, n_replaced, word in edits:
        words[at : at + n_replaced] = [word]
    try:
        steps = from_sas(" ".join(words) + "\n", df)
    except rs.InputError:
        return
    checked([step for step in steps if step.fit or not edits], df)
    assert all(step.fit or step.refusal.startswith("Line 1") for step in steps)

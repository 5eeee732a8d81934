import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings
from support import FILES, shared_table

import ranksurv as rs
from ranksurv.cli.main import main

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture(scope="session")
def japan():
    return rs.Rankings.from_long(shared_table("japan.csv"))


@pytest.fixture(scope="session")
def study():
    return rs.datasets.simulated_life_support()


@pytest.fixture(scope="session")
def table():
    """Simulated top-4 rankings with ties, a covariate of each kind, clusters and weights."""
    effects = {"x": 0.5, "age": {"B": 0.4, "D": -0.3}}
    rankings = rs.simulate(
        [0, 0.5, -0.4, 0.8, 0.1], 90, covariates=effects, tie_probability=0.3, top=4
    )
    long = rankings.to_long()
    long = long[long.groupby("id")["rank"].transform("max").gt(1)].reset_index(drop=True)
    sex = long["id"].mod(2).map({0: "f", 1: "m"})
    return long.assign(sex=sex, team=long["id"] % 31, w=0.5 + long["id"] % 4, n=1 + long["id"] % 3)


@pytest.fixture(scope="session")
def tied(table):
    return rs.Rankings.from_long(table)


@pytest.fixture(scope="session")
def priced():
    """Simulated pairs from five items, with a price in cents and in dollars."""
    return pd.read_csv(FILES / "priced_pairs.csv")


@pytest.fixture(scope="module")
def rows():
    """Simulated (start, stop] rows with ties, strata, weights, counts and clusters."""
    rng, n = np.random.default_rng(14), 150
    table = pd.DataFrame(
        {"x": rng.normal(size=n), "z": rng.integers(0, 2, n), "s": rng.integers(0, 2, n)}
    )
    table["entry"] = rng.integers(0, 12, n)
    table["time"] = table["entry"] + np.ceil(9 * rng.exponential(np.exp(-0.5 * table["x"])))
    table["event"] = (rng.random(n) < 0.7).astype(int)
    table = table.assign(w=rng.uniform(0.5, 3, n), n=rng.integers(1, 4, n), who=np.arange(n) // 3)
    return table.set_axis([f"r{k}" for k in range(n)])


@pytest.fixture
def cli(capsys):
    """Run the command line; give its status, standard output and standard error."""

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def saved(tmp_path):
    def save(content, name="a.csv"):
        text = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return save

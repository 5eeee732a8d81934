"""Print requirements at one edge of the declared range: ``floors``, or ``pandas3``."""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
declared = project["project"]["dependencies"]
edges = {
    "floors": [each.replace(">=", "==") for each in declared],
    # Only lifelines' own pin keeps pandas 3 out of an ordinary install.
    "pandas3": ["pandas>=3", *(each for each in declared if not each.startswith("lifelines"))],
}
print(*edges[sys.argv[1]], "hypothesis", "mpmath", "pytest", "pytest-xdist", sep="\n")

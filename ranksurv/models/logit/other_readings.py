"""The usual ways in which another program makes other records of the same rankings."""

from ranksurv.crosscheck.causes import Cause
from ranksurv.rankings.sample import EstimationSample

RECODINGS = {
    "reversed": "reversed ranks (rologit takes higher as better)",
    "reversed-ranked": "reversed ranks (rologit takes higher as better), the unranked still last",
    "unranked-last": "unranked items not censored, but tied for last",
    "unranked-first": "unranked items not censored, but coded 0 and so first",
    "unranked-dropped": "unranked items not censored, but dropped as missing",
}
MISSING = [
    Cause("only the row, not the ranking, dropped for a missing covariate", {"missing": "row"}),
    Cause("the whole ranking dropped for a missing covariate", {"missing": "ranking"}),
]
ALL_TIED = [
    Cause("rankings with all items tied, which we set aside, left in", {"all_tied": "keep"}),
    Cause("rankings with all items tied set aside", {"all_tied": "drop"}),
]


def other_readings(sample: EstimationSample) -> list[list[Cause]]:
    """List the alternatives for each choice that could matter for these data."""
    given, specification = sample.given, sample.specification
    recodings = ["reversed"] if given.ranked.all() else list(RECODINGS)
    choices = [[Cause(RECODINGS[how], {"recode": how}) for how in recodings]]
    if specification.recode:
        choices[0].append(Cause("the ranks as they are given", {"recode": None}))
    covariates = [name for name in sample.variables if name not in ("item", "stage")]
    has_missing = any(given.column(name).hasnans for name in covariates)
    if has_missing:
        choices.append(MISSING)
    if has_missing or not (given.informative.all() and given.ranked.all()):
        choices.append(ALL_TIED)
    return choices

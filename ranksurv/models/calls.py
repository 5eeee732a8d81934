"""What the fitting functions share: a memory of the call, and what its arguments set."""

import inspect
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import is_dataclass
from functools import wraps
from typing import TYPE_CHECKING, Any, NamedTuple, ParamSpec, TypeVar, cast

import numpy as np

from ranksurv.core.arrays import first_rows
from ranksurv.core.choices import PlainErrorKind
from ranksurv.core.columns import as_list, group_codes
from ranksurv.core.errors import EstimationError
from ranksurv.core.options import explains_unknown_options, with_changes
from ranksurv.cox.newton import PENALTY_ADVICE
from ranksurv.cox.options import FitOptions, kind_of_errors, refuse_weighted_firth
from ranksurv.rankings.long import LongTable
from ranksurv.rankings.sample import ModelSpecification

if TYPE_CHECKING:
    from ranksurv.models.preference_fit import PreferenceFit

Columns = Hashable | Sequence[Hashable] | None
Arguments = ParamSpec("Arguments")
Fit = TypeVar("Fit", bound="PreferenceFit")
NO_PENALTY = "This model has no penalty to make them finite; the plain rank-ordered logit has."


class _Unsaid(str):
    """A default that can be told from the same word given on purpose."""


MODEL_BASED = cast(PlainErrorKind, _Unsaid("model"))


class Call(NamedTuple):
    """A fitting function, with the arguments that it was given."""

    function: Callable[..., "PreferenceFit"]
    arguments: dict[str, object]

    def __str__(self) -> str:
        options = (f", {k}={_as_typed(v)}" for k, v in self.arguments.items() if k != "rankings")
        return f"rs.{self.function.__name__}(rankings{''.join(options)})"


def _as_typed(value: object) -> str:
    if isinstance(value, list | tuple) and any(map(is_dataclass, value)):
        return f"[{', '.join(map(_as_typed, value))}]"
    return f"rs.{value!r}" if is_dataclass(value) else repr(value)


def fits_rankings(function: Callable[Arguments, Fit]) -> Callable[Arguments, Fit]:
    """Let the result of a fitting function be refitted with changes."""
    checked, signature = explains_unknown_options(function), inspect.signature(function)

    @wraps(function)
    def remembering(*arguments: Arguments.args, **options: Arguments.kwargs) -> Fit:
        try:
            result = checked(*arguments, **options)
        except EstimationError as error:
            if "firth" in signature.parameters or PENALTY_ADVICE not in error.message:
                raise
            raise type(error)(error.message.replace(PENALTY_ADVICE, NO_PENALTY)) from None
        given = signature.bind(*arguments, **options).arguments
        result._call = Call(remembering, dict(given))
        return result

    return remembering


def options_of(arguments: Mapping[str, Any]) -> FitOptions:
    """Take from a fitting function's ``locals()`` the arguments that say how to estimate."""
    weights = arguments["weights"]
    implied = {
        "se": kind_of_errors(arguments["se"], arguments["cluster"], weights),
        "can_drop": arguments.get("collinear") == "error",
    }
    options = with_changes(FitOptions(engine="native"), {**arguments, **implied})
    refuse_weighted_firth(options.firth, weights)
    return options


def settings_of(
    arguments: Mapping[str, Any], long: LongTable, levels: Iterable[list[Hashable]] = ()
) -> tuple[ModelSpecification, FitOptions]:
    """Share out ``locals()`` between what to fit to rankings, and how.

    A declared ranker makes the clusters, unless the user says otherwise or a level does it already.
    """
    se, cluster, ranker = arguments["se"], arguments["cluster"], long.ranker
    has_chosen = as_list(cluster) or (se in ("model", "naive") and not isinstance(se, _Unsaid))
    if ranker is not None and not has_chosen:
        cluster = None if any(holds_together(long, ranker, each) for each in levels) else ranker
    arguments = {**arguments, "cluster": cluster}
    options = options_of(arguments)
    plain = ModelSpecification(
        "item",
        is_bootstrapped=options.se == "bootstrap",
        is_penalised=bool(options.ridge or options.firth),
    )
    return with_changes(plain, arguments), options


def holds_together(long: LongTable, person: Hashable, columns: list[Hashable]) -> bool:
    """Say whether all the rankings of each person fall in one unit of some columns."""
    if not columns:
        return False
    who, unit = (
        group_codes(long.frame(names).iloc[long.first], names)[0] for names in ([person], columns)
    )
    known = (who >= 0) & (unit >= 0)
    who, unit = np.unique(who[known], return_inverse=True)[1], unit[known]
    return not known.any() or bool((unit == unit[first_rows(who)][who]).all())

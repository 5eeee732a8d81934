"""What column headings say: roles, questions, item names, and which end is best."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache

from ranksurv.core.errors import AmbiguousInputError, quote
from ranksurv.core.messages import Remedy
from ranksurv.display.labels import common_start
from ranksurv.display.tables import all_restored
from ranksurv.files.cells import ORDINALS, PLACE_WORD, SUFFIX, rank_in
from ranksurv.files.table import Column, fold
from ranksurv.rankings.long import PERSON, TASK, TRAIT
from ranksurv.rankings.pairs import heading_words

ROLES = {
    "id": r"(response|respondent|instance|case|ballot|ranking|record|submission|ch|set|voter"
    r"|subject|person|participant|ranker|user|judge|race|cvr|resp)?id|respondent|ranker|voter|subject|person"
    r"|participant|judge|case|ballot|castvoterecord|key|cvrnumber|ballotn(o|umber)",
    "person": PERSON.pattern,
    "task": TASK.pattern,
    "item": r"items?(name|id)?|alt(ernative)?(id|no|name)?|option|candidate|product|object|brand",
    "entrant": r"(driver|rider|horse|runner|athlete|player|team|candidate|choice|sample|concept"
    r"|profile|mode|model|system)s?(name|id)?|name",
    "rank": r"rank(s|ing)?|rang|place|position|pref(erence)?|order|pos|finish(ing)?(position)?",
    "time": r"time|t|duration|stop",
    "event": r"event|status|cens(or|ored)?|ranked|observed|failure",
    "count": r"counts?|freq(uency)?|n|votes|voters",
    "trait": TRAIT.pattern,
    "chosen": r"(is|was)?(choice|chosen|choose|chose|selected|selection|picked|pick|preferred|won"
    r"|win|winner)(ind|flag|dummy|alt|option)?|decision|depvar|mode|modechoice|y|response|answer",
    "first": r".*((first|fore|given)name)|first|vorname|pr.nom",
    "last": r".*((last|sur|family)name)|last|nachname|nom",
    "available": r"(is)?(av|avail|available|availability|offered)",
}
SPEAKS_OF_RANKS = re.compile(r"rank|\border\b|prefer|choice|priorit|favou?rite|vot(e|ing)|ballot")
SPEAKS_OF_DISPLAY = re.compile(
    r"(_|^)do([_-]|$)|(display|viewing|presentation|serving|trial|condition).?order"
)
SPEAKS_OF_RATINGS = re.compile(
    r"\brat(e|ing)|agree|satisf|score|\bhow (much|likely|often|important)|scale of"
)
SCORE_HEADINGS = {"score", "scores", "points", "stars", "rating", "liking", "utility", "grade"}
DESIGN_HEADINGS = {"shown", "displayed", "period", "lane", "eliminated", "toss", "server"}
RANK_WORDS = {
    *("rank", "ranking", "ranked", "position", "place", "placing", "finish", "pos", "result"),
}
TIME_WORDS = {"time", "seconds", "strokes", "error", "loss"}
OCCASION_WORDS = {
    *("game", "match", "race", "event", "date", "year", "season", "round", "trial", "task"),
    *("question", "voter", "judge", "subject", "participant", "respondent", "consumer", "from"),
}
ITEM_WORDS = {"name", "item", "product", "sample", "team", "player", "model", "candidate", "alt"}
LONGEST_NAME_PREFIX = 3  # words; a longer start that all items share is a question
# A question, then the item: "Rank them [Bus]", "Rank them - Bus", "modes/bus", "Q3_1".
JOINS = [r"(.*?) ?\[.*\]", r"(.*?) - .+", r"(.*?[:?]) .+", r"(.*?)[/_.].+"]

BAD = r"least|worst|lowest|last|bottom|most (?:dis|un|hated)\w*"
GOOD = r"most|best|highest|top|favou?rite"
END = re.compile(rf"\b(?:(?P<bad>{BAD})|{GOOD})\b")
BETWEEN_THE_ENDS = re.compile(r"\b(second|third|2nd|3rd|next|top (\d+|two|three|five|ten))\b")
LINK = r"[=:(]|- |being|is|as|for|to(?= the| your)|means?|meaning|indicat\w+|represent\w*"
STATEMENTS = [
    re.compile(
        rf"(?<![\w.])(?P<n>\d\d?)['\"]? ?(?:{LINK}) ?(?:the |your )?\W?(?P<end>{BAD}|{GOOD})\b"
    ),
    re.compile(rf"\b(?P<end>{BAD}|{GOOD})(?: \w+)? ?(?:\((?=\d+\))|= ?)(?P<n>\d\d?)\b(?! ?=)"),
]
WORST_FIRST = re.compile(
    rf"\b(?:{BAD})(?: \w+){{0,2}} to (?:the |your )?(?:{GOOD})\b"
    r"|^(?!.*\b(?:most|best|first|top|highest|favou?rite.* to)\b).*?(?<!at )\b(?:least|worst)\b \w*"
)
TIMINGS = "first click", "last click", "page submit", "click count"  # as Qualtrics records them
WORDS_CHECKED = 50


def has_role(column: Column, role: str) -> bool:
    """Say whether a column's heading is a usual name for the role."""
    return role in _roles(column.name) or role in _roles(column.title)


@lru_cache(maxsize=65_536)
def _roles(heading: str) -> set[str]:
    name = re.sub(r"[\W_]", "", fold(heading))
    roles = {role for role, names in ROLES.items() if re.fullmatch(names, name)}
    return roles | {"chosen"} if heading_words(heading) & {"chosen", "chose"} else roles


def has_word(heading: Column | str, words: set[str]) -> bool:
    """Say whether any of the words stands in a heading."""
    return not words.isdisjoint(heading_words(getattr(heading, "name", heading)))


def whole_name(column: Column, columns: Sequence[Column]) -> str:
    """Give a heading, or ``first+last`` if the column holds one part of people's names."""
    parts = [next((c for c in columns if has_role(c, role)), None) for role in ("first", "last")]
    names = [part.name for part in parts if part]
    return "+".join(names) if column in parts and len(names) == 2 else column.name


def is_beside_answers(column: Column) -> bool:
    """Say whether a survey tool added it: the order of display, a timing, or free text."""
    heading = fold(column.name)
    is_aside = heading.endswith(("_text", "[other]", " - text", *TIMINGS))
    return is_aside or any(SPEAKS_OF_DISPLAY.search(each) for each in (heading, fold(column.title)))


def are_called(columns: Sequence[Column], words: set[str]) -> bool:
    """Say whether the headings share one of the words, in a name rather than in a sentence."""
    shared = set.intersection(*(heading_words(heading_text([column])) for column in columns))
    is_name = len(shared) <= LONGEST_NAME_PREFIX and "rank" not in heading_text(columns)
    return is_name and not shared.isdisjoint(words)


def question_of(column: Column) -> str:
    """Give what a heading may share with the other columns of its question, if anything."""
    if column.question:
        return fold(column.question)
    for text in (column.name, column.title):
        for join in JOINS:
            if match := re.fullmatch(join, text):
                return fold(match[1]) or "[]"
    return ""


def item_names(columns: Sequence[Column]) -> list[str]:
    """Name the items of a column-per-item layout, without the question text around them."""
    titles = [column.title for column in columns]
    is_titled = all(titles) and len(set(titles)) == len(titles)
    names = titles if is_titled else [column.name for column in columns]
    shared = common_start(names)
    question = columns[0].question
    if "[" in shared and all(name.endswith("]") for name in names):
        cut = [name[shared.rindex("[") + 1 : -1] for name in names]
    elif all(column.question for column in columns) and not ("?" in shared or question in shared):
        cut = names
    else:
        cut = [name[_question_length(shared) :] for name in names]
        if " - " not in shared and any(name.isdecimal() for name in cut):
            cut = names
    kept = cut if all(map(str.strip, cut)) else names
    return all_restored([name.strip() for name in kept])


def question_asked(columns: Sequence[Column]) -> str:
    """Find the words that the headings share, if they are enough to be a question."""
    shared = common_start([column.title or column.name for column in columns])
    if len(columns) > 1:
        shared = re.sub(
            rf"(\s*\[.*|\s+-\s[^-]*|\s+{PLACE_WORD}\s*|\s+\S*)$", "", shared, flags=re.IGNORECASE
        )
    question = (columns[0].question or shared).strip(" :-")
    return question if len(question.split()) >= LONGEST_NAME_PREFIX else ""


def _question_length(shared: str) -> int:
    """Find where the question ends in the start that all headings share."""
    if " - " in shared:
        return shared.rindex(" - ") + 3
    ending = re.match(r".*[-:]", shared)
    is_long = ending and len(ending[0].split()) > LONGEST_NAME_PREFIX
    if ending and (is_long or SPEAKS_OF_RANKS.search(fold(ending[0]))):
        return max(ending.end(), shared.rfind("?") + 1)
    lead = re.match(r".*(\? ?-?|\.[ -])|(rank\w*|q\d+)[_./: ] ?|\w+/", shared, re.IGNORECASE)
    return lead.end() if lead else 0


def heading_text(columns: Sequence[Column]) -> str:
    """Join all that the headings say."""
    return fold(" ".join(f"{c.question} {c.name} {c.title}" for c in columns))


@lru_cache(maxsize=65_536)
def place_in(heading: str) -> tuple[str, int] | None:
    """Split a heading such as ``Mayor Choice 2`` into a pattern and the number of its place."""
    pattern = rf"(\d{{1,6}}){SUFFIX}?(?![a-z\d])|(?<![a-z])({'|'.join(ORDINALS)})(?![a-z])"
    text = re.sub(r"^(\w+)\[\w+\]\. ", r"\1. ", fold(heading))  # LimeSurvey's code for the column
    found = list(re.finditer(pattern, text))
    if not found:
        return None
    ordinal = [match for match in found if not match[0].isdecimal()]
    before_word = [m for m in ordinal if re.match(rf"[ _]*{PLACE_WORD}", text[m.end() :])]
    after_word = [m for m in found if re.search(rf"{PLACE_WORD}[ _#.]*$", text[: m.start()])]
    match = (before_word or after_word or ordinal or found)[-1]
    number = int(match[1]) if match[1] else ORDINALS.index(match[2]) + 1
    rest = re.sub(
        r" ?\(\d+ ?[a-z]*\)$", "", text[match.end() :]
    )  # a code, or the points that it gives
    return text[: match.start()] + ("#th" if match in ordinal else "#") + rest, number


def names_places(pattern: str) -> bool:
    """Say whether a pattern of `place_in` speaks of places, as ``rank #`` does."""
    return bool(re.search(rf"#th|{PLACE_WORD}[ _#.]*#", pattern))


def paired_by_heading(
    columns: Sequence[Column], first_words: set[str], second_words: set[str]
) -> list[tuple[Column, Column]]:
    """Pair columns such as ``taste_best`` and ``taste_worst``, which differ in one word."""
    firsts: dict[frozenset[str], Column] = {}
    seconds: dict[frozenset[str], Column] = {}
    for column in columns:
        words = heading_words(column.name)
        if words & first_words and not words & second_words:
            firsts.setdefault(frozenset(words - first_words), column)
        elif words & second_words and not words & first_words:
            seconds.setdefault(frozenset(words - second_words), column)
    return [(column, seconds[rest]) for rest, column in firsts.items() if rest in seconds]


def span(columns: Sequence[Column]) -> str:
    """Write the value of ``columns=`` that picks these columns."""
    runs: list[list[int]] = []
    for at in dict.fromkeys(column.position + 1 for column in columns):
        if runs and runs[-1][-1] == at - 1:
            runs[-1].append(at)
        else:
            runs.append([at])
    return ",".join(f"{run[0]}:{run[-1]}" for run in runs)


def stated_best(columns: Sequence[Column], holds_ranks: bool) -> str:
    """Give the words that say that the highest number is best, if any do. Ask where they differ."""
    headings = dict.fromkeys(fold(f"{c.question} {c.name} {c.title}") for c in columns)
    said = {
        _is_highest_best(number, end): text
        for number, end, text in _statements(columns if holds_ranks else [], headings)
    }
    if holds_ranks and set(said) == {True}:
        return said[True]
    matches = [WORST_FIRST.search(heading) for heading in headings]
    unnumbered = matches[0][0].strip() if all(matches) and matches[0] and not said else ""
    if words := said.get(True) or unnumbered:
        raise AmbiguousInputError(
            f"The words {quote(words)} suggest that the order runs from the worst to the best. If "
            "so, pass ",
            Remedy(best="highest"),
            "; if the first is best, ",
            Remedy(best="lowest"),
            ".",
        )
    return ""


def _is_highest_best(number: float, end: str) -> bool:
    return bool(re.fullmatch(BAD, end)) == (number <= 1)


def _statements(
    columns: Sequence[Column], headings: dict[str, None]
) -> Iterator[tuple[float, str, str]]:
    """Find each number that is called an end of the scale, with the word and its context."""
    cells = {
        (text, fold(word))
        for column in columns
        for text, word in zip(column.texts[:WORDS_CHECKED], column.words)
    }
    for text, word in sorted(cells):
        end = END.search(word)
        if end and rank_in(text) >= 0 and not BETWEEN_THE_ENDS.search(word):
            yield rank_in(text), end[0], word
    # Only what every heading says is about the scale. "1 - Last Christmas" is an item.
    first, *others = headings
    found = [
        m for each in STATEMENTS for m in each.finditer(first) if all(m[0] in h for h in others)
    ]
    # What is said of 1 is about the scale, where "your 3 (most liked)" may not be.
    for match in [match for match in found if match["n"] == "1"][:1] or found:
        if match["n"] == "1" or "=" in match[0] or "being" in match[0]:
            yield float(match["n"]), match["end"], match[0]

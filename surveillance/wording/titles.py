"""A title in words, for a study that was given none."""

import re
from pathlib import PurePath

from surveillance.about import About
from surveillance.intake.recipe import Recipe
from surveillance.study import Study

# Words that describe a file or a column, and not what it is about.
_EMPTY = re.compile(
    r"cases?|counts?|observed|obs|values?|outcome|events?|num|n|y|floor|masked|strata|data|table|extract|export"
    r"|areas?|boundaries|shapes?|polygons|map|final|clean|copy|v|tl|cb|geo|frame"
)
_SHORT_WORDS = re.compile(r"a[st]|by|i[ns]|o[fnr]|to|up")


def default_title(study: Study) -> str:
    """The study's own title, unless intake made that from a column and a file, as in "cases (strata)"."""
    about = study.about
    if "data" not in about.inputs or not (
        about.title == about.outcome or about.title.startswith(f"{about.outcome} (")
    ):
        return about.title
    if Recipe.of(**about.recipe).title:
        return about.title
    return _from_names(about)


def is_untitled(study: Study) -> bool:
    """Whether the title is one that was made from the names of files and columns."""
    return "data" in study.about.inputs and default_title(study) == _from_names(study.about)


def _from_names(about: About) -> str:
    files = [
        _words(PurePath(about.inputs[role]["name"]).stem)
        for role in ("areas", "data")
        if role in about.inputs
    ]
    # The boundaries name the place, unless their name is a code.
    subject = min(filter(None, files), key=lambda words: not "".join(words).isalpha(), default=[])
    outcome = [word for word in _words(about.outcome) or files[-1] if word not in subject]
    title = ": ".join(" ".join(words) for words in (subject, outcome) if words) or "Rates by area"
    return title[0].upper() + title[1:]


def _words(name: str) -> list[str]:
    """Split at underscores, capitals and digits. Two letters are most often a state."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[^\W\d_]{3})(?=\d)", " ", name)
    words = [word for word in re.findall(r"[^\W_]+", spaced) if not _EMPTY.fullmatch(word.lower())]
    return [word.upper() if len(word) == 2 and not _SHORT_WORDS.fullmatch(word) else word for word in words]

"""What intake did with a table's rows, and the overall rate that came of them."""

from functools import partial

from surveillance.notices import Figure, Notice, note, people, private, rows, things
from surveillance.study import Study

_MANY_CASES = 10_000  # two digits of a rate then leave a hundred counts possible
_UNITS = {100: "%", 1000: " per 1,000", 100_000: " per 100,000"}


def account(study: Study) -> list[Notice]:
    """The rows read, used and set aside by reason, which add up; and then the overall rate.

    A study that was saved without its count of rows has only the rate.
    """
    found, about = [], study.about
    if book := about.books.get("rows"):
        are_people = about.rows_may_be_people or about.form == "cases"
        count = rows if are_people else partial(things, singular="row")
        found.append(
            note("rows-read", "Read {read} and used {used}.", read=count(book.read), used=count(book.used))
        )
        for reason, number in book.set_aside.items():
            found.append(
                note("rows-set-aside", "Set aside {rows}: {reason}.", rows=count(number), reason=reason)
            )
    return [*found, _overall(study)]


def books(study: Study) -> list[Notice]:
    """The same for cases and people. For internal use: a reason's share may be a small count."""
    found = []
    for unit in ("cases", "people"):
        if (book := study.about.books.get(unit)) and book.set_aside:
            parts = "; ".join(f"{number:,.0f}, {reason}" for reason, number in book.set_aside.items())
            figures = {"read": people(book.read, unit), "used": people(book.used, "")}
            template = "Of {read}, {used} were used. Set aside: {parts}."
            found.append(note(f"{unit}-read", template, **figures, parts=private(parts, "(withheld)")))
    return found


def _overall(study: Study) -> Notice:
    sums = study.cells.sum()
    if study.kind == "gaussian":
        return note("overall-rate", "The overall mean is {mean:.4g}.", mean=study.y.sum() / study.n.sum())
    size = sums["total" if study.kind == "binomial" else "expected"]
    ends = [sums["cases_low"], sums["cases_high"]] if study.hidden.any() else [sums["cases"]]
    figures = {name: people(count, "cases") for name, count in zip(("cases", "most"), ends, strict=False)}
    cases = "{cases}" if len(ends) == 1 else "between {cases} and {most}"
    if study.about.cases_only:
        return note("overall-rate", f"In all there are {cases}, with no denominator.", **figures)
    if study.kind == "poisson":
        template = f"In all there are {cases} against {{expected:,.1f}} expected{{rate}}."
        return note(
            "overall-rate", template, **figures, expected=size, rate=_rate(ends, size, ": a ratio of {}")
        )
    per = next((per for per in _UNITS if ends[-1] * per >= size), 100_000)
    template = (
        f"In all{', before weighting,' * bool(study.about.weights)} there are {cases} out of "
        f"{{total}}{{rate}}."
    )
    return note(
        "overall-rate",
        template,
        **figures,
        total=people(size, ""),
        rate=_rate(ends, size / per, ": {}" + _UNITS[per]),
    )


def _rate(ends: list[float], size: float, clause: str) -> Figure:
    """Where the count is given only roughly, so is the rate, and for few cases it is left out."""

    def worded(digits: int) -> str:
        return " to ".join(dict.fromkeys(f"{float(f'{count / size:.{digits}g}'):,g}" for count in ends))

    rough = clause.format(f"about {worded(2)}") if ends[0] >= _MANY_CASES else ""
    return private(clause.format(worded(3)), rough)

"""Place names as people spell them: `Alamance`, `ALAMANCE CO.` or `Alamance County, NC`."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from surveillance.intake.tables.columns import fold

STATE_COLUMN = (
    r"(residence)?(st|state)(fp|fips|a|code|id|name|nm|ab+r(ev(iation)?)?|desc|usps|postal)?\d*|stusps\d*"
)

_STATES = (
    "01 AL Alabama,02 AK Alaska,04 AZ Arizona,05 AR Arkansas,06 CA California,08 CO Colorado,"
    "09 CT Connecticut,10 DE Delaware,11 DC District of Columbia,12 FL Florida,13 GA Georgia,15 HI Hawaii,"
    "16 ID Idaho,17 IL Illinois,18 IN Indiana,19 IA Iowa,20 KS Kansas,21 KY Kentucky,22 LA Louisiana,"
    "23 ME Maine,24 MD Maryland,25 MA Massachusetts,26 MI Michigan,27 MN Minnesota,28 MS Mississippi,"
    "29 MO Missouri,30 MT Montana,31 NE Nebraska,32 NV Nevada,33 NH New Hampshire,34 NJ New Jersey,"
    "35 NM New Mexico,36 NY New York,37 NC North Carolina,38 ND North Dakota,39 OH Ohio,40 OK Oklahoma,"
    "41 OR Oregon,42 PA Pennsylvania,44 RI Rhode Island,45 SC South Carolina,46 SD South Dakota,"
    "47 TN Tennessee,48 TX Texas,49 UT Utah,50 VT Vermont,51 VA Virginia,53 WA Washington,"
    "54 WV West Virginia,55 WI Wisconsin,56 WY Wyoming,60 AS American Samoa,66 GU Guam,"
    "69 MP Northern Mariana Islands,72 PR Puerto Rico,78 VI Virgin Islands"
)
_STATE_CODES = {
    spelling.lower().lstrip("0"): entry[:2]
    for entry in _STATES.split(",")
    for spelling in entry.split(" ", 2)
}
_KIND = re.compile(
    r"(.+?) (county|co|cnty|parish|city and borough|borough|census area|municipio|municipality"
    r"|planning region|city|town|township|village|ward|district)\.?"
)
_SHORT = {"saint": "st", "sainte": "ste", "fort": "ft", "mount": "mt"}


class Place(NamedTuple):
    name: str  # letters and digits only
    kind: str  # such as county or city, or empty
    state: str  # a FIPS code, or empty


def state_code(text: str) -> str:
    """The FIPS code of a US state, from its code, abbreviation or name; otherwise empty."""
    return _STATE_CODES.get(fold(text).removesuffix(".0").replace(".", "").lstrip("0"), "")


def parse_place(text: str) -> Place:
    text, state = fold(text), ""
    if (found := re.fullmatch(r"(.+)(?:, ?([^,]+)|\(([^(]+)\))", text)) and (
        state := state_code(found[2] or found[3])
    ):
        text = found[1].strip()
    kind = ""
    if found := _KIND.fullmatch(text):
        text, kind = found[1], "county" if found[2] in ("co", "cnty") else found[2]
    elif found := re.fullmatch(r"(county|city|town) of (.+)", text):
        kind, text = found.groups()
    letters = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    words = re.findall(r"[^\W\d_]+|\d+(?:[.-]\d+)*", letters.replace("&", " and "))
    return Place("".join(_SHORT.get(word, word) for word in words), kind, state)


def closest_columns(columns: dict[str, list[str]], texts: Sequence[str]) -> dict[str, list[str]]:
    """The columns that hold most of these names: a county's own, say, and not those of county seats."""
    wanted = {parse_place(text).name for text in texts}
    shared = {name: len(wanted & {parse_place(text).name for text in own}) for name, own in columns.items()}
    return {name: own for name, own in columns.items() if shared[name] >= 0.9 * max(shared.values())}


class Gazetteer:
    """Finds areas by name. Each of `spellings` has a name for every area, and `states` a code or nothing."""

    def __init__(self, spellings: Iterable[Sequence[str]], states: Sequence[str]) -> None:
        self._areas: dict[str, dict[int, Place]] = defaultdict(dict)
        for names in spellings:
            of_states = 2 * sum(name.lower() in _STATE_CODES for name in names) > max(len(names), 4)
            for row, place in enumerate(map(parse_place, names)):
                place = Place(place.name, "state" if of_states else place.kind, place.state or states[row])
                if place.name and (place.kind or row not in self._areas[place.name]):
                    self._areas[place.name][row] = place
                # The word may be part of the name, as in James City County.
                self._areas[place.name + place.kind].setdefault(row, place._replace(kind=""))

    def find(self, texts: Sequence[str]) -> list[list[int]]:
        """The areas that each text could mean. The texts are one column's, and are judged together."""
        places = [
            place if place.name in self._areas else Place(place.name + place.kind, "", place.state)
            for place in map(parse_place, texts)
        ]
        found = [self._candidates(place) for place in places]
        claims: dict[int, set[Place]] = defaultdict(set)
        for place, rows in zip(places, found, strict=True):
            for row in rows:
                claims[row].add(place)
        on_map = self._states_on_map(places, found)

        def stands(place: Place, row: int) -> bool:
            own = self._areas[place.name][row]
            if place.state and not own.state and place.state not in on_map:
                return False
            kinds = {rival.kind for rival in claims[row] if rival.state == place.state}
            if not place.kind:  # beside New York County, New York is the state
                return not (kinds - {""} and place.name in _STATE_NAMES)
            return place.kind in ("county", own.kind) or len(kinds) == 1  # Baltimore city is not Baltimore

        return [
            [row for row in rows if stands(place, row)] for place, rows in zip(places, found, strict=True)
        ]

    def _candidates(self, place: Place) -> list[int]:
        areas = {
            row: own
            for row, own in (self._areas.get(place.name, {}) if place.name else {}).items()
            if _compatible(own.state, place.state) and _compatible(own.kind, place.kind)
        }
        if len({own.state for own in areas.values()}) == 1:  # within a state, the kind may settle it
            for kind in (place.kind, place.kind or "county"):
                if rows := [row for row, own in areas.items() if own.kind == kind]:
                    return rows
        return list(areas)

    @staticmethod
    def _states_on_map(places: list[Place], found: list[list[int]]) -> set[str]:
        """For a map that does not say: the state with most names on it, and any with all of them."""
        listed = Counter(place.state for place in places if place.state)
        matched = Counter(
            place.state for place, rows in zip(places, found, strict=True) if place.state and rows
        )
        main = {state for state, _ in matched.most_common(1)}
        return main | {state for state in matched if matched[state] == listed[state]}


_STATE_NAMES = {spelling.replace(" ", "") for spelling in _STATE_CODES if len(spelling) > 2}


def _compatible(one: str, other: str) -> bool:
    return not one or not other or one == other

"""The usual names of columns. Letter case, spaces, punctuation and a unit in brackets do not count."""

import re
import unicodedata
from collections.abc import Sequence

_THINGS = "node|vertex|bus|mote|sensor|station|agent|device|host|site|router|peer|point"
_NAMING = "id|ids|name|label|no|nr|num|number|index|idx|code|key"
_ID = re.compile(rf"(conn)?({_THINGS})s?({_NAMING}|i)?|id({_THINGS})?|name|label|key")
_FILLER = re.compile(rf"{_THINGS}|number|name|label|idx|id")
_ENDS = [
    ("source", "target"),
    ("source", "destination"),
    ("source", "dest"),
    ("src", "dst"),
    ("src", "dest"),
    ("src", "tgt"),
    ("src", "trg"),
    ("from", "to"),
    ("origin", "destination"),
    ("origin", "dest"),
    ("sender", "receiver"),
    ("tail", "head"),
    ("parent", "child"),
    ("tx", "rx"),
    ("start", "end"),
    ("init", "term"),
]
# These mark an end only beside a word for a node, as in fbus or node_a.
_END_TAGS = [("f", "t"), ("0", "1"), ("1", "2"), ("a", "b"), ("u", "v"), ("i", "j")]
_WEIGHT = re.compile(r"w|weights?|cost|dist|distance|length|capacity|value|delay|latency|bandwidth|type")
_TIME = re.compile(
    r"t|ts|(unix|local|utc)?(date|time|datetime|timestamp)(utc|local|s|ms)?|(time)?step|epoch|tick|round"
    r"|iteration|period|year|month|day|hour|minute|second|seconds"
)
_LONGITUDE = re.compile(r"(gps)?(lon|lng|long|longitude)(deg|degrees|dd)?")
_LATITUDE = re.compile(r"(gps)?(lat|latitude)(deg|degrees|dd)?")
_AXES = [
    re.compile(rf"(pos|position|coord|loc)?({axis})(pos|position|coord|coordinate|loc)?(m|metres|meters)?")
    for axis in ("x|east|easting", "y|north|northing", "z")
]


def fold(name: str) -> str:
    """The form in which a name that the user gives is compared with a header."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def _word(name: str) -> str:
    return fold(re.sub(r"[(\[].*", "", name))


def _first(pattern: re.Pattern[str], header: Sequence[str]) -> int | None:
    return next((i for i, name in enumerate(header) if pattern.fullmatch(_word(name))), None)


def is_id_name(name: str) -> bool:
    """Whether a column is named like one of node ids."""
    return bool(_ID.fullmatch(_word(name)))


def is_time_name(name: str) -> bool:
    """Whether a column is named like a time, a date or a count of steps. T is usually a temperature."""
    return bool(_TIME.fullmatch(_word(name))) and not re.match(r"T\b", name)


def is_weight_name(name: str) -> bool:
    """Whether a column is named like an attribute of a link."""
    return bool(_WEIGHT.fullmatch(_word(name)))


def is_counter(cells: Sequence[str]) -> bool:
    """Whether the cells count from 0 or from 1, as the rows of pandas and R do by default."""
    return any(all(cell == str(i) for i, cell in enumerate(cells, base)) for base in (0, 1))


def are_default_names(names: Sequence[str]) -> bool:
    """Whether these are the names that pandas (0, 1, …) or R (V1, V2, … or X1, X2, …) gives to columns."""
    styles = (("", 0), ("V", 1), ("X", 1))
    return len(names) > 1 and any(
        all(name == f"{prefix}{i}" for i, name in enumerate(names, base)) for prefix, base in styles
    )


def endpoint_pairs(header: Sequence[str]) -> list[tuple[int, int]]:
    """The pairs of columns that are named like the two ends of a link, for the likeliest such names."""
    if all(map(str.isdecimal, header)):
        return []
    words = [_word(name) for name in header]
    parts = [(_FILLER.sub("", word), tuple(_FILLER.findall(word))) for word in words]
    column = {part: i for i, part in enumerate(parts)}
    for first, second in _ENDS + _END_TAGS:
        found = [
            (i, column[second, rest])
            for i, (tag, rest) in enumerate(parts)
            if tag == first and (second, rest) in column and (rest or (first, second) in _ENDS)
        ]
        if found:
            return found
    return []


def coordinate_columns(header: Sequence[str]) -> tuple[list[int], bool]:
    """The columns of longitude and latitude and True, or of x, y and perhaps z and False; or none."""
    longitude, latitude = _first(_LONGITUDE, header), _first(_LATITUDE, header)
    if longitude is not None and latitude is not None:
        return [longitude, latitude], True
    x, y, z = (_first(axis, header) for axis in _AXES)
    if x is None or y is None:
        return [], False
    return [x, y] if z is None else [x, y, z], False

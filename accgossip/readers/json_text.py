"""JSON, within the limit on nesting and with no key lost to a repeat."""

import json
import re
from typing import Any

import numpy as np

from accgossip.limits import MAX_NESTING, check_limit
from accgossip.readers.names import repeats
from accgossip.readers.source import Reporter

_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_COMMENT_LINE = re.compile(r"^[ \t]*//.*", re.MULTILINE)
_SPACE = re.compile(r"\s*")


def looks_like_json(text: str, suffix: str) -> bool:
    """Whether the name of a file or its first characters are those of JSON."""
    return suffix in (".json", ".jsonl", ".geojson") or bool(
        re.match(r'\s*(\{\s*["}]|\[\s*[-\d\[\]{"])', text)
    )


def check_nesting(text: str, reporter: Reporter) -> None:
    """Refuse deep brackets before a recursive parser meets them."""
    brackets = re.sub(r"[^\[\]{}]+", "", _STRING.sub("", text))
    depth = 0
    for start in range(0, len(brackets), 2**20):
        codes = np.frombuffer(brackets[start : start + 2**20].encode(), np.uint8)
        levels = depth + np.cumsum(np.where((codes == ord("[")) | (codes == ord("{")), 1, -1))
        check_limit(int(levels.max()), MAX_NESTING, "levels of nesting", reporter.name)
        depth = int(levels[-1])


def parse_json(text: str, reporter: Reporter) -> Any:
    """The document, or a list of them for JSON Lines. Numbers stay as text, like the cells of a table."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        members = dict(pairs)
        if len(members) < len(pairs):
            raise reporter.error(f"the key {repeats(key for key, _ in pairs)[0]!r} is repeated in one object")
        return members

    text = _COMMENT_LINE.sub("", text).rstrip()
    check_nesting(text, reporter)
    decoder = json.JSONDecoder(object_pairs_hook=unique, parse_float=str, parse_int=str, parse_constant=str)
    documents, end = [], 0
    try:
        while end < len(text):
            space = _SPACE.match(text, end)
            document, end = decoder.raw_decode(text, space.end() if space else end)
            documents.append(document)
    except json.JSONDecodeError as error:
        raise reporter.error(
            f"not valid JSON: {error.msg}", f"line {error.lineno}, column {error.colno}"
        ) from None
    return documents[0] if len(documents) == 1 else documents

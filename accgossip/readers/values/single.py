"""The value of one node alone: a number, or a vector as a JSON list or with blanks between its parts."""

import json
import re

from accgossip.arrays import Floats
from accgossip.errors import InputError
from accgossip.limits import MAX_WIDTH, check_limit
from accgossip.readers.json_text import parse_json
from accgossip.readers.source import Reporter, ignore, open_source
from accgossip.readers.tables.numerals import is_number, parse_numbers

_ADVICE = "Write 1.5, or [1.5, 2] for a vector"


def load_single(path: str) -> float | Floats:
    """The number or vector in a file. Raises InputError if the file holds anything else."""
    reporter = Reporter(path, ignore)
    return reporter.within_memory(lambda: parse_single(open_source(path, reporter).text(), path))


def parse_single(text: str, where: str) -> float | Floats:
    """The number or vector in `text`; a list of one is a vector. An InputError begins with `where`."""
    reporter, listed = Reporter(where, ignore), bool(re.match(r"(\s*+//.*+)*+\s*\[", text))
    words = _entries(text, reporter) if listed else _words(text)
    check_limit(len(words), MAX_WIDTH, "numbers", where)

    def refuse(index: int, fault: str) -> InputError:
        return reporter.error(f"{fault}. {_ADVICE}", f"number {index + 1}" if len(words) > 1 else "")

    if not words:
        raise refuse(0, "there is no number")
    for index, word in enumerate(words):
        if "," in word:
            raise refuse(index, f"{word[:40]!r} may be one number or several")
    numbers = parse_numbers(words, refuse, "point")
    return numbers if listed or len(words) > 1 else float(numbers[0])


def _entries(text: str, reporter: Reporter) -> list[str]:
    return [item if isinstance(item, str) else json.dumps(item) for item in parse_json(text, reporter)]


def _words(text: str) -> list[str]:
    words = []
    for line in text.split("\n"):
        line = "" if line.startswith("# ") else line.strip()
        # A no-break space inside a number marks its thousands.
        words += [line] if " " not in line and is_number(line) else line.split()
    return words

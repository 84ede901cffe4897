"""The flags by which one node is given its own value."""

import json
import re
from pathlib import Path

import click
import numpy as np

from accgossip.cli.options import group
from accgossip.errors import InputError
from accgossip.limits import MAX_MAGNITUDE, MAX_WIDTH, check_limit
from accgossip.methods.rule import Value

_LONGEST_FILE = 32 * MAX_WIDTH


def own_value(value: str | None, value_file: Path | None) -> Value | None:
    """A float for one number, and an array for a JSON list or for numbers with spaces between them."""
    if value is not None and value_file is not None:
        raise InputError("give --value or --value-file, not both")
    where = "--value" if value_file is None else str(value_file)
    if value_file is not None:
        try:
            with value_file.open("rb") as file:
                content = file.read(_LONGEST_FILE + 1)
        except OSError as error:
            raise InputError(f"cannot read {where}: {error.strerror}") from None
        check_limit(len(content), _LONGEST_FILE, "bytes", where)
        value = content.decode(json.detect_encoding(content), errors="replace")
    if value is None:
        return None
    listed = re.fullmatch(r"\[(.*)\]", value.strip(), re.DOTALL)
    words = listed[1].split(",") if listed else value.split() or [""]
    check_limit(len(words), MAX_WIDTH, "numbers", where)
    found = [_number(word.strip(), where) for word in words]
    return np.array(found) if listed or len(found) > 1 else found[0]


def _number(word: str, where: str) -> float:
    try:
        if abs(found := float(word)) <= MAX_MAGNITUDE:
            return found
    except ValueError:
        pass
    # 1,5 could be a decimal comma or a vector, so it is neither.
    raise InputError(f"{where}: {word[:40]!r} is not a finite number. Write 1.5, or [1.5, 2] for a vector")


value_option = group(
    "value",
    own_value,
    value=click.option(
        "--value", metavar="X", help="This node's value: a number, or a list such as [1.5, 2]."
    ),
    value_file=click.option(
        "--value-file", type=click.Path(path_type=Path), metavar="FILE", help="A file that holds the value."
    ),
)

"""The flags by which one node is given its own value."""

from pathlib import Path

import click

from accgossip.cli.options import group
from accgossip.errors import InputError
from accgossip.methods.rule import Value
from accgossip.readers.values.single import load_single, parse_single


def own_value(value: str | None, value_file: Path | None) -> Value | None:
    """A float for one number, and an array for a JSON list or for numbers with spaces between them."""
    if value is not None and value_file is not None:
        raise InputError("give --value or --value-file, not both")
    if value_file is not None:
        return load_single(str(value_file))
    return None if value is None else parse_single(value, "--value")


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

"""`keygen`, and the flags by which a listener is secured."""

from pathlib import Path

import click

from accgossip.errors import InputError
from accgossip.wire.keys import ensure_key

KEY = click.option("--key", metavar="FILE", help="The cluster key, from `accgossip keygen`.")
INSECURE = click.option("--insecure", is_flag=True, help="Listen beyond loopback with no key.")


@click.command()
@click.argument("file", type=click.Path(path_type=Path), default="cluster.key")
@click.option("--if-missing", is_flag=True, help="Keep a key that is already there.")
def keygen(file: Path, if_missing: bool) -> None:
    """Write a new cluster key to FILE (default: cluster.key). Whoever can read it can join."""
    if ensure_key(file):
        click.echo(f"wrote {file}")
    elif not if_missing:
        raise InputError(f"{file} exists, and a key is never overwritten: remove it first")

"""Write files that are whole or absent, into a folder that holds no earlier result, and read them back."""

import contextlib
import csv
import io
import json
import os
import re
import reprlib
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from accgossip.errors import InputError


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusal into an error that names `path`."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace `path` in one step, so that it is never half written. Raises `InputError` if that fails."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with writing(path):
            with partial.open("wb") as file:
                # The name of a file that is not UTF-8 reaches us with surrogates, which have no encoding.
                file.write(content.encode(errors="backslashreplace") if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def json_text(content: object, indent: int | None = 2) -> str:
    """Strict JSON with a final newline. Raises ValueError for a NaN or an infinity."""
    return json.dumps(content, indent=indent, allow_nan=False) + "\n"


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    """A table in which text that a spreadsheet would run as a formula gets a leading apostrophe.

    >>> csv_text([["=1+1", "-7", -7.5]]).strip()
    "'=1+1,-7,-7.5"
    """
    out = io.StringIO()
    csv.writer(out).writerows([_inert(cell) for cell in row] for row in rows)
    return out.getvalue()


def write_table(path: Path, rows: Iterable[Sequence[object]]) -> None:
    """Write `rows` as `csv_text` does, atomically. Raises `InputError` if that fails."""
    # Excel reads UTF-8 only after a byte-order mark, which other tools dislike: add it only where needed.
    table = csv_text(rows)
    write_atomically(path, table if table.isascii() else "\ufeff" + table)


def _inert(cell: object) -> object:
    if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) and not re.fullmatch(r"-\d+", cell):
        return "'" + cell
    return cell


@contextlib.contextmanager
def claim(folder: Path, names: Iterable[str], force: bool) -> Iterator[Path]:
    """Make `folder` and hold it against other runs.

    Raises `InputError` if it cannot be written, is in use, or holds any of `names` without `force`.
    """
    with contextlib.ExitStack() as held:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()  # Better to learn now than after the run.
            if sys.platform != "win32":
                import fcntl

                handle = os.open(folder, os.O_RDONLY)
                held.callback(os.close, handle)
                try:
                    fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    raise InputError(f"another run is writing to {folder}: choose another --out") from None
                except OSError:
                    pass  # Some network file systems cannot lock a folder.
        except OSError as error:
            raise InputError(f"cannot write to the folder {folder}: {error.strerror}") from None
        found = [name for name in names if (folder / name).exists()]
        if found and not force:
            raise InputError(
                f"{folder} already holds {', '.join(found)}: choose another --out, or overwrite with --force"
            )
        yield folder


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong while a saved file is read and checked into an error that names it."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, TypeError, LookupError, ArithmeticError, RecursionError, csv.Error) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is not as accgossip saved it: {cause}") from None


def read_record(path: Path, format: int | None = None) -> dict[str, Any]:
    """A saved JSON object, of this format number if it has one. Call it under `reading`."""
    record = json.loads(path.read_bytes())
    if not isinstance(record, dict):
        raise ValueError("it holds no JSON object")
    if format is not None:
        check_format(record["format"], format)
    return record


def check_format(found: object, known: int) -> None:
    """Raise ValueError unless the stored format number `found` is the `known` one."""
    if found != known:
        raise ValueError(f"it has format {found!r}, and this release reads {known}")


def check_fields(record: Mapping[str, Any], **checks: Callable[[Any], bool]) -> None:
    """Raise ValueError for the first field of `record` that fails its check, or KeyError if it is absent."""
    for name, holds in checks.items():
        if not holds(record[name]):
            raise ValueError(f"{name!r} cannot be {reprlib.repr(record[name])}")

"""Write files that are whole or absent, into a folder that holds no earlier result, and read them back."""

import contextlib
import csv
import io
import json
import os
import re
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast

from msgspec import Meta, ValidationError, convert

from accgossip.errors import InputError

Record = TypeVar("Record")

Finite = Annotated[float, Meta(ge=-sys.float_info.max, le=sys.float_info.max)]

_DAMAGE = (ValueError, TypeError, LookupError, ArithmeticError, RecursionError, csv.Error, ValidationError)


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
    except _DAMAGE as error:
        raise InputError(f"{path} is not as accgossip saved it: {_cause(error)}") from None


@contextlib.contextmanager
def within(place: str) -> Iterator[None]:
    """Under `reading`, add the place in the file to whatever goes wrong."""
    try:
        yield
    except _DAMAGE as error:
        raise ValueError(f"{place}: {_cause(error)}") from None


def _cause(error: Exception) -> str:
    return f"it lacks {error}" if isinstance(error, KeyError) else str(error)


def parse_record(content: bytes, format: int | None = None) -> dict[str, Any]:
    """A saved JSON object, yet to be `checked`. Raises ValueError if it is none, or of another `format`."""
    # msgspec's own parser refuses the lone surrogates that we write for names that are not UTF-8.
    record = json.loads(content)
    if not isinstance(record, dict):
        raise ValueError("it holds no JSON object")
    if format is not None:
        if "format" not in record:
            raise ValueError("it lacks 'format'")
        if record["format"] != format:
            raise ValueError(f"it has format {record['format']!r}, and this release reads {format}")
    return record


def checked(record: object, declaration: type[Record]) -> Record:
    """`record` itself, once it fits the fields of `declaration`. Raises ValueError, naming the place.

    msgspec's converted copy is not used: it would lack the fields that a later release adds, and turn whole
    numbers into floats.
    """
    try:
        convert(record, declaration)
    except ValidationError as error:
        raise ValueError(str(error)) from None
    except UnicodeEncodeError:
        # msgspec cannot even skip a field whose name has a lone surrogate, so it gets a copy without any.
        encoded = json.dumps(record, ensure_ascii=False).encode(errors="xmlcharrefreplace")
        checked(json.loads(encoded), declaration)
    return cast(Record, record)

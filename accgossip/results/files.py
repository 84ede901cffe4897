"""Write files that are whole or absent, into a folder that holds no earlier result."""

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

from accgossip.errors import InputError


def write_atomically(path: Path, content: str | bytes) -> None:
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def json_text(content: object, indent: int | None = 2) -> str:
    return json.dumps(content, indent=indent, allow_nan=False) + "\n"


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    """A table in which text that a spreadsheet would run as a formula gets a leading apostrophe.

    >>> csv_text([["=1+1", "-7", -7.5]]).strip()
    "'=1+1,-7,-7.5"
    """
    out = io.StringIO()
    csv.writer(out).writerows([_inert(cell) for cell in row] for row in rows)
    return out.getvalue()


def _inert(cell: object) -> object:
    if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) and not re.fullmatch(r"-\d+", cell):
        return "'" + cell
    return cell


@contextlib.contextmanager
def claim(folder: Path, names: Iterable[str], force: bool) -> Iterator[Path]:
    """Make `folder` and hold it against other runs. Unless `force`, it must hold none of `names`."""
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

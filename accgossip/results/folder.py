"""A run folder: result.json, trace.csv, values.csv and detail.json."""

import csv
import json
from pathlib import Path

from accgossip.errors import InputError
from accgossip.results.files import csv_text, json_text, write_atomically
from accgossip.results.result import FORMAT, Result, TracePoint, rebuild

RUN_FILES = ("result.json", "trace.csv", "values.csv", "detail.json")


def save(result: Result, folder: Path) -> None:
    """Write a run. result.json comes last, so a folder that has one is whole and of one run."""
    (folder / "result.json").unlink(missing_ok=True)
    rows = ([name, *(x if isinstance(x, list) else [x])] for name, x in result.values.items())
    # Excel reads UTF-8 only after a byte-order mark, which other tools dislike: add it only where needed.
    table = csv_text([["node", *result.columns], *rows])
    write_atomically(folder / "values.csv", table if table.isascii() else "\ufeff" + table)
    write_atomically(folder / "trace.csv", csv_text([TracePoint._fields, *result.trace]))
    write_atomically(folder / "detail.json", json_text(result._detail, indent=None))
    write_atomically(folder / "result.json", json_text(result.to_dict()))


def load(folder: Path) -> Result:
    path = folder / "result.json"
    try:
        record = json.loads(path.read_bytes())
        if record["format"] != FORMAT:
            raise ValueError(f"it has format {record['format']!r}, and this release reads {FORMAT}")
        path = folder / "detail.json"
        detail = json.loads(path.read_bytes()) if path.exists() else {}
        path = folder / "trace.csv"
        with path.open(newline="", encoding="utf-8-sig") as file:
            trace = [[row[name] for name in TracePoint._fields] for row in csv.DictReader(file)]
        path = folder
        return rebuild(record, trace, detail)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, TypeError, KeyError, RecursionError, csv.Error) as error:
        raise InputError(f"{path} is not as accgossip saved it: {error}") from None

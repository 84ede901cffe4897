"""Values in JSON. Each usual shape becomes a table, and is then read like one."""

from dataclasses import replace
from typing import Any

from accgossip.arrays import Floats
from accgossip.readers.json_text import parse_json
from accgossip.readers.names import is_whole
from accgossip.readers.options import NO_IDS
from accgossip.readers.source import Reporter
from accgossip.readers.tables.grid import Grid, Row
from accgossip.readers.tables.headers import fold, is_id_name
from accgossip.readers.tables.json_tables import all_keys, geojson_records, is_flat, json_cell
from accgossip.readers.tables.numerals import is_number
from accgossip.readers.tables.table import Table
from accgossip.readers.values.tabular import ValueReader

_WRAPPERS = ("values", "nodes", "data", "readings", "records", "rows")
_KEY = "node"


def read_json_values(text: str, reporter: Reporter, reader: ValueReader) -> tuple[Floats, tuple[str, ...]]:
    """An array with a row for each node, and the names of its columns. Raises InputError for other JSON."""
    reporter.explain("format json")
    document = parse_json(text, reporter)
    records = geojson_records(document, reporter) or _indexed_records(document, reader)
    return _read(records or _unwrapped(document, reporter, reader), reporter, reader)


def _indexed_records(document: Any, reader: ValueReader) -> list[Any] | None:
    """The records of pandas' "index" form, whose keys only number the rows if a field names the nodes."""
    if not isinstance(document, dict) or not all(map(is_whole, document)):
        return None
    records = list(document.values())
    if not records or not all(isinstance(record, dict) for record in records):
        return None
    given = reader.options.id_column
    for key in (key for key in records[0] if key == given or (given is None and is_id_name(key))):
        if reader.matcher.coverage([json_cell(record.get(key)) for record in records]) == reader.matcher.n:
            return records
    return None


def _read(document: Any, reporter: Reporter, reader: ValueReader) -> tuple[Floats, tuple[str, ...]]:
    # JSON's own numbers always have a point, whatever the option says of text.
    options = replace(reader.options, decimal=None, transpose=False)
    if isinstance(document, dict) and not any(key in reader.matcher for key in document):
        document = _by_row(document, reporter)
    if not isinstance(document, list | dict) or not document:
        raise reporter.error("expected an object with a value for each node, or a list of values or records")
    if isinstance(document, dict):
        header, rows = _rows(list(document.values()), reporter)
        header, rows = [_KEY, *header], [[key, *row] for key, row in zip(document, rows, strict=True)]
        # A key is the node's name, and it comes first so that it is the column of that name.
        if options.id_column is None and not any(name == _KEY for name in header[1:]):
            options = replace(options, id_column=_KEY)
    else:
        if reader.options.transpose:
            return _read(_transposed(document, reporter), reporter, replace(reader, options=options))
        header, rows = _rows(document, reporter)
        if not isinstance(document[0], dict):
            named = len(header) > 1 and not is_number(rows[0][0])
            if len(header) > 1 and not named and options.id_column is None:
                _check_not_pairs([row[0] for row in rows], reporter, reader)
            options = replace(options, id_column=options.id_column or (None if named else NO_IDS))
            header = []
    grid = Grid(reporter, rows, list(range(1, len(rows) + 1)), unit="entry")
    return replace(reader, options=options).read_table(Table(grid, header, range(len(rows))))


def _check_not_pairs(firsts: list[str], reporter: Reporter, reader: ValueReader) -> None:
    if reader.matcher.coverage(firsts) == reader.matcher.n > 1:
        raise reporter.error(
            f"each list may begin with its node or with a value; give --id-column 1 or --id-column {NO_IDS}"
        )


def _unwrapped(document: Any, reporter: Reporter, reader: ValueReader) -> Any:
    """The values inside a saved result, a node-link graph, or an export with details around them."""
    if not isinstance(document, dict) or reader.matcher.coverage(list(document)) == reader.matcher.n:
        return document
    if any(is_id_name(key) and _is_flat_list(item) for key, item in document.items()):
        return document
    rows: Any = document.get("data")
    if _is_flat_list(names := document.get("columns")) and isinstance(rows, list):
        # pandas' "split" form keeps the names of the rows and of the columns beside the data.
        with reporter.parsing("JSON of columns and data"):
            records = [dict(zip(map(str, names or ()), row, strict=True)) for row in rows]
            if "index" not in document or any(is_id_name(str(name)) for name in names or ()):
                return records
            index = document["index"]
            return [{_KEY: key, **record} for key, record in zip(index, records, strict=True)]
    # In pandas' "table" form, the index names the nodes unless a column does.
    described = "schema" in document and isinstance(rows, list) and all(isinstance(row, dict) for row in rows)
    if described and rows and not any(map(is_id_name, rows[0])):
        return [{_KEY if key == "index" else key: row[key] for key in row} for row in rows]
    if _is_flat_list(document.get("index")) and _is_flat_list(rows):
        with reporter.parsing("JSON of an index and data"):
            return [{_KEY: key, "value": item} for key, item in zip(document["index"], rows, strict=True)]
    inner = (item for name in _WRAPPERS for key, item in document.items() if fold(key) == name)
    return next((item for item in inner if isinstance(item, list | dict)), document)


def _is_flat_list(item: Any) -> bool:
    return isinstance(item, list) and is_flat(item)


def _by_row(columns: dict[str, Any], reporter: Reporter) -> Any:
    """Turn an object of columns, as pandas writes it, into rows. Any other object stays as it is."""
    parts = list(columns.values())
    if parts and all(isinstance(part, dict) for part in parts):
        keys = all_keys(parts, reporter)
        records = {key: {name: part.get(key) for name, part in columns.items()} for key in keys}
        return list(records.values()) if any(map(is_id_name, columns)) else records
    if parts and all(isinstance(part, list) for part in parts):
        if len(parts) == 1 and not _is_flat_list(parts[0]):
            return parts[0]
        # Without a column of ids, several lists may as well be the vectors of misnamed nodes.
        if len(parts) == 1 or any(map(is_id_name, columns)):
            return [dict(zip(columns, row, strict=True)) for row in _transposed(parts, reporter)]
    return columns


def _transposed(rows: list[Any], reporter: Reporter) -> Any:
    if all(isinstance(row, dict) for row in rows):
        return {key: [row.get(key) for row in rows] for key in all_keys(rows, reporter)}
    if not all(isinstance(row, list) and len(row) == len(rows[0]) for row in rows):
        raise reporter.error("expected lists that all have the same length")
    return [list(column) for column in zip(*rows, strict=True)]


def _rows(entries: list[Any], reporter: Reporter) -> tuple[Row, list[Row]]:
    """A header, and a row of cells for each number, list or record."""
    records = [_flattened(entry) for entry in entries]
    header = all_keys(records, reporter)
    if not header:
        raise reporter.error("the entries hold no values")
    for number, (entry, record) in enumerate(zip(entries, records, strict=True), 1):
        if not isinstance(entry, dict) and entry is not None and len(record) != len(records[0]):
            raise reporter.error(
                f"{len(record)} values, where the first entry has {len(records[0])}", f"entry {number}"
            )
    return header, [[record.get(key, "") for key in header] for record in records]


def _flattened(entry: Any) -> dict[str, str]:
    if isinstance(entry, list):
        return {str(i): json_cell(part) for i, part in enumerate(entry, 1)}
    if not isinstance(entry, dict):
        return {"value": json_cell(entry)}
    cells = {}
    for key, item in entry.items():
        if isinstance(item, list | dict):
            cells.update({f"{key}.{part}": cell for part, cell in _flattened(item).items()})
        else:
            cells[key] = json_cell(item)
    return cells

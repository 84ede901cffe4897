"""JSON that holds a table: the forms that pandas writes, and the points of GeoJSON."""

import json
import re
from typing import Any

from accgossip.limits import MAX_CELLS, check_limit
from accgossip.readers.names import is_whole
from accgossip.readers.source import Reporter
from accgossip.readers.tables.grid import Grid
from accgossip.readers.tables.headers import coordinate_columns, endpoint_pairs, is_id_name

Record = dict[str, Any]
# EPSG numbers most geographic systems from 4000 up. The others here are the current ones of the USA, Japan
# and Australia.
_IN_DEGREES = re.compile(r"CRS:?(84|83|27)|WGS ?84$|\b(4\d{3}|6318|6668|7844)$", re.IGNORECASE)


def geojson_records(document: Any, reporter: Reporter) -> list[Record] | None:
    """A record for each point, with `lon`, `lat` and its properties; None for JSON that is not GeoJSON.

    Raises InputError for a feature that is not a point.
    """
    if not (features := _features(document)):
        return None
    records = []
    for number, feature in enumerate(features, 1):
        geometry = _member(feature, "geometry")
        kind, point = _member(geometry, "type"), _member(geometry, "coordinates")
        if kind != "Point" or not isinstance(point, list) or len(point) < 2:
            raise reporter.error(
                f"GeoJSON gives nodes as points, and this has {repr(kind)[:40] if kind else 'no'} geometry; "
                "export the points alone, or if two properties name the ends of each line, "
                "give --endpoints A,B",
                f"feature {number}",
            )
        given = _member(feature, "properties")
        properties = dict(given) if isinstance(given, dict) else {}
        axes, geographic = coordinate_columns(keys := list(properties))
        for axis in axes if geographic else ():
            del properties[keys[axis]]
        if "id" in feature and "id" not in properties:
            properties["id"] = feature["id"]
        records.append({**properties, "lon": point[0], "lat": point[1]})
    return records


def geojson_links(document: Any, reporter: Reporter) -> list[Record]:
    """The properties of each feature of GeoJSON that is not a point; none for other JSON."""
    features = _features(document)
    lines = [item for item in features if _member(_member(item, "geometry"), "type") != "Point"]
    if 0 < len(lines) < len(features):
        reporter.notify(f"the nodes are the ends of the lines; points left out: {len(features) - len(lines)}")
    return [given if isinstance(given := _member(line, "properties"), dict) else {} for line in lines]


def check_crs(document: Any, reporter: Reporter) -> None:
    """Raise InputError if GeoJSON names a reference system that is not known to be in degrees."""
    stated = _member(_member(document, "crs"), "properties")
    name = " ".join(map(json_cell, stated.values())) if isinstance(stated, dict) else ""
    if name and not _IN_DEGREES.search(name):
        raise reporter.error(
            f"its crs is {name[:80]!r}, which may be projected. If the coordinates are metres, give "
            "--units metres; if they are degrees, give --units lonlat"
        )


def _features(document: Any) -> list[Any]:
    features = document.get("features") if _member(document, "type") == "FeatureCollection" else document
    return (
        features
        if isinstance(features, list) and features and _member(features[0], "type") == "Feature"
        else []
    )


def _member(item: Any, key: str) -> Any:
    return item.get(key) if isinstance(item, dict) else None


def table_records(document: Any, reporter: Reporter) -> list[Record] | None:
    """The rows of a data frame in any of pandas' forms, with its index under the key ""; else None."""
    if isinstance(document, list) and document and all(isinstance(item, dict) for item in document):
        return document
    if not isinstance(document, dict) or not document:
        return None
    if isinstance(data := document.get("data"), list):
        if "schema" in document and all(isinstance(record, dict) for record in data):
            return [{"" if key == "index" else key: record[key] for key in record} for record in data]
        if isinstance(names := document.get("columns"), list):
            with reporter.parsing("JSON of columns and data"):
                index = document.get("index", map(str, range(len(data))))
                rows = zip(index, data, strict=True)
                return [{"": key, **dict(zip(map(str, names), row, strict=True))} for key, row in rows]
    parts = list(document.values())
    if all(isinstance(part, list) for part in parts) and _are_column_names(list(document)):
        with reporter.parsing("JSON of columns"):
            return [dict(zip(document, row, strict=True)) for row in zip(*parts, strict=True)]
    if not all(isinstance(part, dict) and part and is_flat(part.values()) for part in parts):
        return None
    inner = all_keys(parts, reporter)
    if any(len(part) < len(inner) for part in parts) and set(inner) != set(document):
        return None
    # Where both sides are numbered, the longer one is the rows.
    numbered = all(map(is_whole, document)) and (not all(map(is_whole, inner)) or len(parts) > len(inner))
    if numbered or _are_column_names(inner):
        return [{"": key, **record} for key, record in document.items()]
    return [{"": key, **{name: part.get(key) for name, part in document.items()}} for key in inner]


def _are_column_names(keys: list[str]) -> bool:
    return bool(
        endpoint_pairs(keys)
        or (coordinate_columns(keys)[0] and (len(keys) < 4 or any(map(is_id_name, keys))))
    )


def is_flat(items: Any) -> bool:
    """Whether no item is a list or an object."""
    return not any(isinstance(item, list | dict) for item in items)


def all_keys(records: list[Record], reporter: Reporter) -> list[str]:
    """Each key of the records once, in order. Raises InputError if their table would have too many cells."""
    keys = list(dict.fromkeys(key for record in records for key in record))
    check_limit(len(keys) * len(records), MAX_CELLS, "cells", reporter.name)
    return keys


def to_grid(records: list[Record], reporter: Reporter) -> Grid:
    """The records as the rows of a CSV file would be, below a header of their keys."""
    header = all_keys(records, reporter)
    grid = Grid(reporter, unit="entry")
    grid.add(0, header[:])
    for number, record in enumerate(records, 1):
        grid.add(number, ["" if record.get(key) is None else json_cell(record[key]) for key in header])
    if len(grid.rows) < 2:
        raise reporter.error("the table has no rows")
    return grid


def json_cell(item: Any) -> str:
    """An item of parsed JSON as the text of a cell."""
    return item.strip() if isinstance(item, str) else json.dumps(item)

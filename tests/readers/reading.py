"""A small network and its values, and a way to read text as if it were a user's file."""

import io
from dataclasses import dataclass, field
from pathlib import Path

import openpyxl

from accgossip.readers import (
    GraphOptions,
    SeriesOptions,
    ValueOptions,
    load_network,
    load_schedule,
    load_series,
    load_values,
)

EDGES = [(1, 2), (2, 3), (3, 4), (4, 10), (10, 1), (2, 10), (4, 7)]
VALUES = {1: 18.5, 2: -19.25, 3: 1020.75, 4: 7.0, 7: 0.125, 10: 2300.0}
CITIES = {1: "Zürich", 2: "Genève", 3: "New York", 4: "São Paulo", 7: "Oslo", 10: "Köln"}


def lines(template, rows=EDGES):
    return "".join(template.format(*row) + "\n" for row in rows)


def links(network):
    return {frozenset((network.names[i], network.names[j])) for i, j in network.edges.tolist()}


def pairs(edges=EDGES, name=str):
    return {frozenset(map(name, edge)) for edge in edges}


def saved(save, *arguments, **named):
    """The bytes that a function such as np.save writes to a file."""
    file = io.BytesIO()
    save(file, *arguments, **named)
    return file.getvalue()


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    book.save(file)
    return file.getvalue()


@dataclass
class Reader:
    """Text and bytes are saved to a file first. `notices` are those of the latest reading."""

    folder: Path
    notices: list[str] = field(default_factory=list)

    def file(self, content, name="input.txt"):
        if not isinstance(content, str | bytes):
            return content
        path = self.folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def graph(self, content, name="graph.txt", **options):
        self.notices = []
        return load_network(
            self.file(content, name), options=GraphOptions(**options), notify=self.notices.append
        )

    def values(self, content, network=None, name="values.csv", **options):
        network = network or self.graph(lines("{} {}"))
        self.notices = []
        source, options = self.file(content, name), ValueOptions(**options)
        return load_values(source, network, options=options, notify=self.notices.append)

    def series(self, content, network, name="series.csv", **options):
        self.notices = []
        source, options = self.file(content, name), SeriesOptions(**options)
        return load_series(source, network, options=options, notify=self.notices.append)

    def schedule(self, content, network):
        return load_schedule(self.file(content, "schedule.txt"), network)

    def said(self, words):
        return any(words in notice for notice in self.notices)

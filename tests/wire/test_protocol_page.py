"""docs/protocol.md and docs/links.md state the messages as the code declares them."""

import re

import accgossip.roles.messages  # noqa: F401 (it declares the roles' kinds)
from accgossip.node.network import messages
from accgossip.wire.codec import VERSION
from accgossip.wire.messages import KINDS
from tests.processes import ROOT

PAGE = (ROOT / "docs" / "protocol.md").read_text(encoding="utf-8")


def documented(page):
    """Each row of a table of kinds: its number, name and fields, and whether it is under "In a channel"."""
    for line in page.splitlines():
        cells = [cell.strip() for cell in line.split("|")[1:-1]]
        if line.startswith("## "):
            section = line
        elif cells[:1] == ["Kind"]:
            column = cells.index("Fields")
        elif cells and cells[0].isdigit():
            yield int(cells[0]), cells[1], re.findall(r"`(\w+)`", cells[column]), section == "## In a channel"


def test_the_tables_list_every_kind_below_40_with_its_fields_in_order():
    declared = [
        (number, kind.__name__, list(kind.__struct_fields__), kind.IN_CHANNEL)
        for number, kind in KINDS.items()
    ]
    assert sorted(documented(PAGE)) == sorted(row for row in declared if row[0] < 40)


def test_the_page_on_links_lists_their_messages():
    kinds = "Greeting", "Refusal", "Goodbye", "Receipt", "CallBack", "CalledBack"
    declared = [
        (getattr(messages, name).KIND, name, list(getattr(messages, name).__struct_fields__))
        for name in kinds
    ]
    page = (ROOT / "docs" / "links.md").read_text(encoding="utf-8")
    assert [row[:3] for row in documented(page)] == declared


def test_the_page_names_the_version():
    assert f"The version is {VERSION}." in PAGE

"""The HTML. It is built as a tree, so that no text of a user's can become markup."""

import base64
from collections.abc import Iterable, Sequence
from importlib.resources import files
from xml.etree.ElementTree import Element, tostring

from accgossip.results.comparison.wording import printable

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def tag(name: str, /, *content: Element | str, **attributes: str) -> Element:
    """An element that holds either text or other elements. `kind` is its class."""
    element = Element(name, {"class" if k == "kind" else k: printable(v) for k, v in attributes.items()})
    element.text = printable("".join(part for part in content if isinstance(part, str)))
    element.extend(part for part in content if not isinstance(part, str))
    return element


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Element:
    """A table of text that scrolls sideways where it is too wide."""
    head = tag("thead", tag("tr", *(tag("th", cell, scope="col") for cell in header)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", head, body), kind="scroll")


def facts(rows: Iterable[tuple[str, str]]) -> Element:
    """A list of names, each with its text."""
    return tag("dl", *(tag("div", tag("dt", name), tag("dd", text)) for name, text in rows))


def folded(title: str, content: Element) -> Element:
    """`content`, hidden until the reader opens `title`."""
    return tag("details", tag("summary", title), content)


def picture(svg: bytes, title: str, caption: str, wide: bool) -> Element:
    """A figure that holds the file `svg` itself. A `wide` one takes a whole row."""
    # As an image, an SVG file can run nothing, and its ids cannot clash with another's.
    image = tag("img", src="data:image/svg+xml;base64," + base64.b64encode(svg).decode(), alt=title)
    return tag("figure", tag("h3", title), image, tag("figcaption", caption), kind="wide" if wide else "")


def document(title: str, body: Iterable[Element]) -> str:
    """The whole page, with its style inside and a policy that lets it load nothing."""
    style = Element("style")
    style.text = files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", content=_POLICY, **{"http-equiv": "Content-Security-Policy"}),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("link", rel="icon", href="data:,"),
        style,
    )
    page = tag("html", head, tag("body", tag("main", *body)), lang="en")
    return f"<!DOCTYPE html>\n{tostring(page, encoding='unicode', method='html')}\n"

"""The look that all figures share, and their two file formats."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib.style
from matplotlib import font_manager
from matplotlib.figure import Figure

from accgossip.methods.settings import AUTO
from accgossip.methods.table import ACC2, TABLE
from accgossip.results.comparison.wording import printable

# Auto has an olive, in place of the faint yellow that is left of the methods' palette.
COLOURS = {name: method.colour for name, method in TABLE.items()} | {AUTO: "#999933"}
MARKERS = {name: method.marker for name, method in TABLE.items()} | {AUTO: "X"}
INK, FAINT, ACCENT = "#222222", "#B4BCC4", ACC2.colour
SIZE, WIDE = (5.4, 3.6), (11.2, 2.8)

_FALLBACK_FONTS = ("Noto Sans CJK SC", "Noto Sans", "Arial Unicode MS", "Microsoft YaHei", "Nirmala UI")
_STYLE: dict[str, Any] = {
    "axes.edgecolor": "#666666",
    "axes.linewidth": 0.7,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "figure.constrained_layout.use": True,
    "font.size": 9,
    "grid.color": "#E8EAED",
    "grid.linewidth": 0.6,
    "legend.edgecolor": "none",
    "legend.fontsize": 8.5,
    "savefig.dpi": 220,
    "svg.fonttype": "none",  # Text stays text, and the viewer finds a font for any script.
    "svg.hashsalt": "accgossip",
    "text.parse_math": False,  # A node may be named $x$.
}


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Make and render figures inside this. It sets aside a matplotlibrc, which may call for LaTeX."""
    installed = set(font_manager.get_font_names())
    fonts = ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed), "sans-serif"]
    with matplotlib.style.context(["default", _STYLE | {"font.family": fonts}]):
        yield


def label(text: str, most: int) -> str:
    """`text` made printable, and cut in the middle to at most `most` characters."""
    text = printable(text)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[len(text) - (most - 1) // 2 :]}"


def render(figure: Figure) -> tuple[dict[str, bytes], bool]:
    """The content of each file by its suffix, and whether the PNG's fonts had every character."""
    files = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for suffix, metadata in (("svg", {"Date": None, "Creator": None}), ("png", {"Software": None})):
            figure.savefig(out := io.BytesIO(), format=suffix, metadata=metadata)
            files[suffix] = out.getvalue()
    return files, not any("missing from font" in str(warning.message) for warning in caught)

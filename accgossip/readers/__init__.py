"""Networks, values and schedules, read as users have them.

A reader gives the right reading or an `InputError` that names the cause, the place and the option
that settles it. Whatever it leaves out or assumes, it says through `notify`. networkx, SciPy and
openpyxl are imported only by the formats that need them.
"""

from accgossip.readers.graphs.loading import load_network
from accgossip.readers.options import GRAPH_FORMATS, GraphOptions, SeriesOptions, ValueOptions
from accgossip.readers.schedules import load_schedule
from accgossip.readers.series.loading import Series, load_series
from accgossip.readers.source import Notify
from accgossip.readers.values.loading import Values, load_values

__all__ = [
    "GRAPH_FORMATS",
    "GraphOptions",
    "Notify",
    "Series",
    "SeriesOptions",
    "ValueOptions",
    "Values",
    "load_network",
    "load_schedule",
    "load_series",
    "load_values",
]

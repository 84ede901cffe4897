"""Formats recognised by their content, so that none of them is taken for a table."""

import re

from accgossip.readers.json_text import looks_like_json
from accgossip.readers.source import Source

_HEAD_CHARACTERS = 2**15
_READ = {
    "graphml": r"\A\s*<.*<?graphml[\s>]",
    "gexf": r"\A\s*<.*<?gexf[\s>]",
    "mtx": r"\A\s*%%?MatrixMarket",
    "pajek": r"^[ \t]*\*vertices\s",
    "gml": r"^[ \t]*graph\s*\[",
    "matpower": r"^[ \t]*(\w+\.)?bus\s*=\s*\[",
    "dimacs": r"(?-i:\A(\s*+c([ \t][^\n]*+)?$)*+\s*+p[ \t]+[a-z_]+([ \t]+\d+){2,}[ \t]*$)",
    "tntp": r"^[ \t]*<(NUMBER OF (NODES|ZONES|LINKS)|END OF METADATA)>",
    "g2o": r"(?-i:^((VERTEX|EDGE)(_SE[23]\S*|_XY|[23])?|ODOMETRY)([ \t]+[-+.\deE]+){3})",
    "epanet": r"^[ \t]*\[(JUNCTIONS|PIPES)\]",
}
_READ_SUFFIXES = {
    ".graphml": "graphml",
    ".gexf": "gexf",
    ".gml": "gml",
    ".adjlist": "adjlist",
    ".metis": "metis",
}

_EXPORT = "export the graph as GraphML, GML or an edge list"
_TO_MATPOWER = "convert it to a MATPOWER case, with MATPOWER's {} and savecase"
_NOT_READ = {
    r"\A\s*<[?!a-z]+[\s>]": f"XML that is neither GraphML nor GEXF; {_EXPORT}",
    r"^[ \t]*(strict\s+)?(di)?graph\b[^\n]*\{": f"a Graphviz file; {_EXPORT}",
    r"\A\s*%[ \t]*bip\b": (
        "a two-mode KONECT network, whose two columns number different sets of nodes; "
        "put a letter before each id of one column, and remove the line '% bip'"
    ),
    r"^[ \t]*0[ \t]*/[ \t]*END OF \w|\A@!IC,|\A[ \t]*[01],[ \t]*100\.0+\b[^\n]*[ ,]/": (
        f"a PSS/E raw file; {_TO_MATPOWER.format('psse2mpc')}"
    ),
    r"^BUS DATA FOLLOWS": f"IEEE Common Data Format; {_TO_MATPOWER.format('cdf2mpc')}",
    r"^[ \t]*ppc\[.bus.\]\s*=": "a PYPOWER case; save it as a .mat file with PYPOWER's savecase",
    r"^[ \t]*new[ \t]+(object=)?\"?(circuit|line)\.": f"an OpenDSS script; {_EXPORT}",
    r"^(NODE_COORD|EDGE_WEIGHT|EDGE_DATA)_SECTION": (
        "a TSPLIB file; save its lines of coordinates alone, or its links as an edge list"
    ),
    r"\A\s*33D32945": f"a SteinLib file; {_EXPORT}",
    r"\A\s*\?SNDlib": f"an SNDlib file; {_EXPORT}",
    r"\A\s*dl[\s,]+(n|nr|nm)\s*=": f"a UCINET DL file; {_EXPORT}",
    r"^LEDA\.GRAPH": f"a LEDA file; {_EXPORT}",
    r"\A\s*\(tlp\b": f"a Tulip file; {_EXPORT}",
    r"\A\s*nodedef>": f"a GDF file; {_EXPORT}",
    r"\A\s*Topology:\s*\(": f"a BRITE file; {_EXPORT}",
    r"\A([^\n]*\n){2}[RPCI][SUHZR][AE][ \t]+\d+[ \t]+\d+[ \t]+\d+[^\n]*\n[ \t]*\(": (
        "a Harwell-Boeing matrix; use its Matrix Market form"
    ),
}
# These have no signature, and look like edge lists.
_NOT_READ_SUFFIXES = {
    ".tgf": "Trivial Graph Format; save the lines below its '#' as an edge list",
    ".lgl": f"an LGL file; {_EXPORT}",
    ".hgr": "an hMETIS hypergraph, whose lines are not links between two nodes",
}


def recognise(text: str, source: Source) -> str | None:
    """The format of a text file as --format names it, or None for a table of some kind.

    Raises InputError, with a remedy, for a format that is known and is not read.
    """
    head = text[:_HEAD_CHARACTERS]
    # Every signature has letters, so a table of numbers need not wait for the patterns to compile.
    has_letters = head.upper() != head.lower()

    def shows(signature: str) -> bool:
        return has_letters and bool(re.search(signature, head, re.IGNORECASE | re.MULTILINE | re.DOTALL))

    if looks_like_json(text, source.suffix):
        return "json"
    kind = next((kind for kind, signature in _READ.items() if shows(signature)), None)
    if kind := kind or _READ_SUFFIXES.get(source.suffix):
        return kind
    known = next((what for signature, what in _NOT_READ.items() if shows(signature)), None)
    if known := known or _NOT_READ_SUFFIXES.get(source.suffix):
        raise source.reporter.error(f"this is {known}")
    return None

import pytest

from accgossip.errors import InputError
from tests.readers.reading import CITIES, EDGES, lines, links, pairs, workbook

PLAIN = lines("{} {}")
NAMED = [(CITIES[a], CITIES[b]) for a, b in EDGES]
NUMBERED = [(i, *edge) for i, edge in enumerate(EDGES)]

FORMS = {
    **{
        f"separator {mark!r}": lines("{}" + mark + "{}")
        for mark in ("\t", ",", ", ", ";", "|", "   ", "-", ":")
    },
    **{f"arrow {mark}": lines("{} " + mark + " {}") for mark in ("->", "--", "<->", "-")},
    "tabs and spaces": PLAIN.replace(" ", "\t", 3),
    "comments": "# made by hand\n% 6 nodes\n" + lines("{} {} # a link") + "// end\n",
    "header in a comment": "# FromNodeId\tToNodeId\n" + lines("{}\t{}"),
    "usual header": "source,target\n" + lines("{},{}"),
    "header in capitals": " From Bus , TO BUS \n" + lines("{},{}"),
    "unknown header": "von nach\n" + PLAIN,
    "letter header": "u,v\n" + lines("{},{}"),
    "numbered header": "node1,node2\n" + lines("{},{}"),
    "title": "Links of site 4\n\nsource,target\n" + lines("{},{}"),
    "title and no header": "Links of the site\n" + PLAIN,
    "units": "from,to,length\n-,-,km\n" + lines("{},{},2.5"),
    "repeated header": "from,to\n" + lines("{},{}", EDGES[:3]) + "from,to\n" + lines("{},{}", EDGES[3:]),
    "total": "from,to,km\n" + lines("{},{},2") + "Total,,14\n",
    "blank rows": "\n" + lines("{},{}\n,\n  "),
    "quotes": '"source","target"\n' + lines('"{}","{}"'),
    "sep line": "sep=;\nsource;target\n" + lines("{};{}"),
    "weights": lines("{} {} 0.5"),
    "weights with a decimal comma": lines("{};{};0,5"),
    "networkx attributes": lines("{} {} {{'weight': 2, 'kind': 'fibre optic'}}"),
    "ends in later columns": "UID,From Bus,To Bus\n" + lines("A{},{},{}", NUMBERED),
    "pandas index": ",a,b\n" + lines("{},{},{}", NUMBERED),
    "floats": lines("{}.0 {}"),
    "savetxt": lines("{:.18e} {:.18e}"),
    "spreadsheet exponent": lines("{:.0E},{}"),
    "node count": "6\n" + PLAIN,
    "node and edge counts": "6\n7\n" + PLAIN,
    "both ways": PLAIN + lines("{1} {0}"),
    "markdown": "```\n| from | to |\n|---|---|\n" + lines("| {} | {} |") + "```\n",
    "adjacency with colons": "1: 2 10\n2: 3 10\n3: 4\n4: 7 10\n7:\n",
    "workbook": workbook(links=[("from", "to"), *EDGES]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_graph(read, form):
    network = read.graph(FORMS[form])
    assert network.names == ("1", "2", "3", "4", "7", "10")
    assert links(network) == pairs()


@pytest.mark.parametrize(
    "text",
    [
        lines("{},{}", NAMED),
        lines("{}\t{}", NAMED),
        lines('"{}" "{}"', NAMED),
        lines("{} -- {}", NAMED),
        lines("{},{}", NAMED).replace(" ", "\xa0", 1),
        "Source,Target,Type,Weight\n" + lines("{},{},Undirected,1.0", NAMED),
        "city,other,distance\n" + lines("{},{},12", NAMED),
    ],
)
def test_names_may_hold_spaces_and_accents(read, text):
    assert links(read.graph(text)) == pairs(NAMED)


@pytest.mark.parametrize(
    "names",
    [
        ("192.168.100.101", "192.168.100.102", "10.0.0.1"),
        ("node1", "node2", "node3"),
        ("a", "b", "c"),
        ("node-1", "node-2", "node-3"),
        ("1e5", "ff0", "3e2"),
        ("007", "07", "7"),
        ("host:1", "host:2", "host:3"),
        ("NA", "EU", "AS"),
        ("Lima", "Nan", "Phrae"),
        ("Nan", "NA", "None"),
    ],
)
def test_a_first_row_of_awkward_names_is_an_edge(read, names):
    a, b, c = names
    assert links(read.graph(f"{a} {b}\n{b} {c}\n")) == pairs([(a, b), (b, c)])


def test_what_is_left_out_gets_one_notice_each(read):
    network = read.graph("Source,Target,Type,Weight\na,b,Directed,2\nb,a,Directed,3\nb,b,Directed,1\n")
    assert links(network) == pairs([("a", "b")])
    assert len(read.notices) == 4
    assert all(map(read.said, ["directed", "weights", "1 self-loop", "merged 1 parallel"]))


def test_a_clean_list_gets_no_notice(read):
    read.graph("source,target\n" + lines("{},{}"))
    assert read.notices == []


def test_a_skipped_title_is_reported(read):
    read.graph(FORMS["title"])
    assert read.said("skipped line 1 above the data: 'Links of site 4'")


@pytest.mark.parametrize(
    ("text", "size"),
    [
        ("4 5\n0 1\n1 2\n2 3\n3 0\n0 2\n", (4, 5)),
        ("4 4\n1 2\n2 3\n3 4\n4 1\n", (4, 4)),
        ("3 2\n1 2\n2 3\n", (3, 2)),
        ("3 3 2\n1 2\n2 3\n", (3, 2)),
        ("5 6\n10 20\n20 30\n30 5\n5 40\n40 10\n10 30\n", (5, 6)),
        ("1 2\n2 3\n3 4\n", (4, 3)),
        ("0 1\n", (2, 1)),
        ("0 1 1\n0 2 1\n0 3 2\n0 4 1\n", (5, 4)),
        ("hub a 1\nhub b 2\nhub c 3\n", (4, 3)),
        ("1 1\n", (1, 0)),
    ],
)
def test_short_lists_and_their_counts(read, text, size):
    network = read.graph(text)
    assert (network.n, network.m) == size


@pytest.mark.parametrize(
    ("text", "option", "settings", "size"),
    [
        ("4 3\n1 2\n1 3\n1 4\n", "--header", {"header": True}, (4, 3)),
        ("4 3\n1 2\n1 3\n1 4\n", "--no-header", {"header": False}, (4, 4)),
        ("source target\nsource a\na target\n", "--no-header", {"header": False}, (3, 3)),
        ("von,nach\na,b\nb,c\n", "--header", {"header": True}, (3, 2)),
        ("line,left,right\nx,a,b\ny,b,c\n", "--endpoints", {"endpoints": "left,right"}, (3, 2)),
        (lines("{} {} {}", NUMBERED), "--endpoints 2,3", {"endpoints": (2, 3)}, (6, 7)),
        (lines("e {} {}"), "--endpoints 2,3", {"endpoints": "2,3"}, (6, 7)),
        (lines("{} knows {}"), "--endpoints 1,3", {"endpoints": "1,3"}, (6, 7)),
        ("900 1 2\n900 2 3\n920 3 4\n920 1 3\n", "--endpoints 2,3", {"endpoints": "2,3"}, (4, 4)),
        ("1 2 3 4\n2 3\n3 4\n", "--format adjlist", {"format": "adjlist"}, (4, 5)),
        ("a b c\nb c\n", "--format adjlist", {"format": "adjlist"}, (3, 3)),
        ("a b c\nb a c\nc a b\n", "--format adjlist", {"format": "adjlist"}, (3, 3)),
        ('node,neighbors\na,"b,c"\nb,a\nc,a\n', "--format adjlist", {"format": "adjlist"}, (3, 2)),
        ("1.1 1.2\n1.2 1.3\n", "--format edgelist", {"format": "edgelist"}, (3, 2)),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, text, option, settings, size):
    with pytest.raises(InputError, match=option):
        read.graph(text)
    network = read.graph(text, **settings)
    assert (network.n, network.m) == size


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN + "7\n" + PLAIN, "line 8: an edge needs the names of two nodes"),
        ("from,to\n1,2\n2,\n2,3\n", "line 3: an edge needs"),
        ("from,to\n1,2\n2,NaN\n2,3\n", "line 3: an edge needs"),
        ("from,to\n1,2\n#N/A,2\n2,3\n", "line 3: an edge needs"),
        (PLAIN + "Edges: 7\n", "line 8: an edge needs"),
        ("Oslo Bern\nBern New York\nOslo Rome\n", "line 2: too many cells"),
        ('a,b\nb,"c\nc,d\nd,e\n', "line 2: a quote is opened"),
        ("1,2\nfrom,to\n2,3\n", "line 1: an edge stands above the header"),
        ("a #b\n#b c\na c\n", "line 2: '#b' starts a comment"),
        ("source,target\n", "no rows of data"),
        ("# nothing\n", "only comments"),
        ("id,x,y\n1,0.5,2\n2,1.5,3\n", "--radius"),
        ("4\n0 1\n1 2\n", "not connected.*counts 4 nodes"),
        ("graph G {\n a -- b\n}\n", "Graphviz"),
    ],
)
def test_a_damaged_list_is_refused_with_its_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read.graph(text)


@pytest.mark.parametrize(
    ("text", "node", "notice"),
    [
        (PLAIN + "4 l0\n", "l0", "these are nodes too: 'l0' (line 8)"),
        (PLAIN + "4 01\n", "01", "'1', '01' are different nodes"),
        ("Oslo Bern\nBern oslo\n", "oslo", "'Oslo', 'oslo' are different nodes"),
        ("Site A\nA B\nB C\n", "Site", "line 1 is read as an edge"),
    ],
)
def test_a_node_that_may_be_a_slip_is_pointed_out(read, text, node, notice):
    assert node in read.graph(text).names
    assert read.said(notice)


def test_a_disconnected_graph_is_refused_with_its_components(read):
    text = "a b\nb c\nx y\n"
    with pytest.raises(InputError, match=r"2 components: 3 nodes \('a', 'b', 'c'\); 2 nodes \('x', 'y'\)"):
        read.graph(text)
    assert read.graph(text, largest_component=True).names == ("a", "b", "c")
    assert read.said("left out 'x', 'y'")


def test_the_sheet_with_named_ends_is_the_graph(read):
    book = workbook(loads=[("node", "load"), (1, 2), (2, 3)], links=[("from", "to"), *EDGES])
    assert links(read.graph(book)) == pairs()
    assert read.said("read sheet 'links'")

import gzip
import io
import os
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from scipy.io import savemat

from accgossip import limits
from accgossip.errors import InputError
from accgossip.readers import load_network
from tests.processes import ROOT
from tests.readers.reading import lines, saved, workbook

ENTITIES = '<!ENTITY e0 "lol">' + lines('<!ENTITY e{} "{}">', [(i + 1, f"&e{i};" * 10) for i in range(9)])
# The cap is set after the imports, as room above what they took, so that it suits any build of NumPy.
CAPPED = """
import resource, sys, psutil
from accgossip.cli import inspect, main
cap = psutil.Process().memory_info().vms + 100 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
main()
"""


def python(script, *arguments):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)


def with_sheet(change):
    """A workbook whose sheet has been rewritten by hand."""
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook(s=[(1, 2)]))) as old, zipfile.ZipFile(file, "w") as new:
        for name in old.namelist():
            new.writestr(
                name, change(old.read(name)) if "sheet1" in name else old.read(name), zipfile.ZIP_DEFLATED
            )
    return file.getvalue()


@pytest.mark.parametrize(
    "topology",
    [
        "complete:1000000",
        "barbell:1000000",
        "regular:1000000,1000",
        "cycle:1000001",
        "path:" + "9" * 30,
        "star:2000000",
        "rgg:2000000",
        "grid:100000x100000",
        "torus:100000x100000",
        "hypercube:1000000000000",
    ],
)
def test_a_huge_topology_is_refused_before_it_is_built(topology):
    with pytest.raises(InputError, match="the limit is"):
        load_network(topology, notify=pytest.fail)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[" * 100_000, "levels of nesting; the limit is 100"),
        ("graph [ " + "a [ " * 100_000, "levels of nesting"),
        ("<graphml>" + "<a>" * 100_000, "levels of nesting"),
        (f'<!DOCTYPE graphml [{ENTITIES}]><graphml><graph><node id="&e9;"/></graph></graphml>', "entities"),
        (f'<!DOCTYPE gexf [{ENTITIES}]><gexf><graph><node id="&e9;"/></graph></gexf>', "entities"),
        ('<!DOCTYPE graphml [<!ENTITY e SYSTEM "other.txt">]><graphml>&e;</graphml>', "entities"),
        ("*Vertices 4000000000\n", "nodes; the limit is 1,000,000"),
        ("4000000000\n0 1\n", "nodes; the limit is"),
        ("%%MatrixMarket matrix coordinate pattern general\n4000000000 4000000000 1\n1 2\n", "the limit is"),
        ("%%MatrixMarket matrix coordinate pattern general\n9 9 4000000000\n1 2\n", "the limit is"),
        ("%%MatrixMarket matrix array real general\n900000 900000\n1\n", "too short"),
    ],
    ids=range(11),
)
def test_a_small_file_cannot_ask_for_much(read, text, message):
    with pytest.raises(InputError, match=message):
        read.graph(text)


@pytest.mark.parametrize(
    ("head", "row", "options"),
    [("", "{0} n{0}", {}), ("km,to,from\n", "1,{0},n{0}", {}), ("id,x,y\n", "{0},1,{0}", {"radius": 1})],
)
def test_too_many_nodes_are_refused_before_the_rest_is_read(read, monkeypatch, head, row, options):
    monkeypatch.setattr("accgossip.readers.graphs.loading.MAX_NODES", 1000)
    # The open quote at the end would be the error, if the reader came that far.
    with pytest.raises(InputError, match="too many nodes"):
        read.graph(head + lines(row, zip(range(60_000))) + '1,"2\n', **options)


def test_a_column_that_names_no_node_does_not_count(read, monkeypatch):
    monkeypatch.setattr("accgossip.readers.graphs.loading.MAX_NODES", 1000)
    assert read.graph("id,from,to\n" + lines("{},a,b", zip(range(60_000)))).n == 2


def test_too_long_or_too_wide_a_table_is_refused_before_the_rest_is_read(read, monkeypatch):
    with pytest.raises(InputError, match="too many columns"):
        read.values("1," * (limits.MAX_WIDTH + 100) + '\n1,"2\n')
    monkeypatch.setattr("accgossip.readers.source.MAX_EDGES", 1000)
    with pytest.raises(InputError, match="too many lines"):
        read.graph(gzip.compress(b"1 2\n" * 100_000)[:-20])


def test_stored_arrays_are_measured_before_they_are_unpacked(read, monkeypatch):
    monkeypatch.setattr("accgossip.readers.array_files.MAX_FILE_BYTES", 100_000)
    zeros = np.zeros((200, 200))
    for content in saved(np.savez_compressed, zeros), saved(savemat, {"A": zeros}, do_compression=True):
        with pytest.raises(InputError, match="after decompression"):
            read.graph(content)


def test_too_wide_a_radius_is_refused_before_the_links_are_made(read):
    with pytest.raises(InputError, match="at this --radius has 31,996,000 edges"):
        read.graph(lines("{} 0", zip(range(8000))), radius=1e6)


def test_values_past_the_limits(read, monkeypatch):
    network, header = read.graph("1 2\n"), io.BytesIO()
    with pytest.raises(InputError, match="values for each node; the limit is"):
        read.values(np.broadcast_to(0.0, (2, limits.MAX_WIDTH + 1)), network)
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (2, 10**12)}
    )
    with pytest.raises(InputError, match="not valid npy"):
        read.values(header.getvalue(), network)
    with pytest.raises(InputError, match=r"not valid xlsx: .*Entities"):
        read.values(with_sheet(lambda xml: f"<!DOCTYPE w [{ENTITIES}]>".encode() + xml), network)
    monkeypatch.setattr("accgossip.readers.tables.workbooks.MAX_FILE_BYTES", 100_000)
    with pytest.raises(InputError, match="bytes after decompression"):
        read.values(with_sheet(lambda xml: xml + b" " * 100_000), network)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on address space")
@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("complete:1000000", "499,999,500,000 edges; the limit is 25,000,000"),
        ("complete:7000", "too large for the memory"),
        ("gzip", "larger after decompression than the limit"),
        ("sparse", "bytes; the limit is"),
        ("long", "too large for the memory"),
    ],
)
def test_refusals_hold_under_a_memory_cap(read, case, message):
    topology = case
    if case == "gzip":
        topology = read.file(gzip.compress(b"1 2 " * 2**18) * 513)
    elif case == "long":
        topology = read.file("10 20\n" * 2_000_000)
    elif case == "sparse":
        os.truncate(topology := read.file(""), limits.MAX_FILE_BYTES + 1)
    refused = python(CAPPED, "inspect", topology)
    assert (refused.returncode, refused.stderr.count("\n")) == (2, 1), refused.stderr
    assert message in refused.stderr


def test_plain_files_are_read_without_the_large_libraries(read):
    script = """
import atexit, sys
from accgossip.cli import main
atexit.register(lambda: print("loaded:", sorted({"networkx", "scipy", "openpyxl"} & set(sys.modules))))
main()
"""
    values = read.file("node,temp\n1,2\n2,4\n", "values.csv")
    shown = python(script, "simulate", read.file("1 2\n"), "--values", values)
    assert (shown.returncode, shown.stdout.splitlines()[-1]) == (0, "loaded: []"), shown.stderr


def test_the_manual_states_each_limit():
    manual = (ROOT / "docs" / "inputs.md").read_text(encoding="utf-8")
    counts = limits.MAX_NODES, limits.MAX_EDGES, limits.MAX_WIDTH, limits.MAX_CELLS, limits.MAX_NESTING
    for stated in (*(f"| {count:,} |" for count in counts), f"| {limits.MAX_FILE_BYTES >> 20} MiB |"):
        assert stated in manual

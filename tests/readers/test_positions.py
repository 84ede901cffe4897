import pytest

from accgossip.errors import InputError
from tests.readers.reading import lines, links, pairs, workbook

POINTS = [(1, 0.1, 0.0), (2, 3.1, 4.0), (3, 3.1, 8.5), (5, 7.6, 8.5)]
CHAIN = pairs([(1, 2), (2, 3), (3, 5)])


@pytest.mark.parametrize(
    "content",
    [
        lines("{} {} {}", POINTS),
        "id,x,y\n" + lines("{},{},{}", POINTS),
        "Y (m),X (m),Sensor ID,battery\n" + lines("{2},{1},{0},2.7", POINTS),
        "Floor plan 2\n\nid;x;y\n-;m;m\n" + lines("{};{};{}", POINTS).replace(".", ","),
        "Knoten\tOst\tNord\n" + lines("{}\t{}\t{}", POINTS),
        workbook(plan=[("id", "x", "y"), *POINTS]),
    ],
    ids=range(6),
)
def test_nodes_at_most_the_radius_apart_are_linked(read, content):
    network = read.graph(content, radius=5)
    assert links(network) == CHAIN
    assert network.positions.tolist() == [[x, y] for _, x, y in POINTS]


def test_too_short_a_radius_is_named_as_the_cause(read):
    with pytest.raises(InputError, match=r"not connected.*larger --radius"):
        read.graph(lines("{} {} {}", POINTS), radius=4.99)


def test_either_node_may_choose_the_other_as_its_nearest(read):
    text = "id,x,y\na,0,0\nb,1,0\nc,3,0\nd,7,0\n"
    assert links(read.graph(text, nearest=1)) == pairs(["ab", "bc", "cd"])
    assert read.graph(text, nearest=50).m == 6


def test_degrees_are_measured_along_the_ground_and_across_the_date_line(read):
    # At 60° north, a degree of longitude is 55.6 km and one of latitude 111.2 km.
    text = "station,lat,lon\na,60,179.5\nb,60,-179.5\nc,61,179.5\n"
    assert links(read.graph(text, radius=111_300)) == pairs(["ab", "ac"])
    assert links(read.graph(text, radius=55_700, largest_component=True)) == pairs(["ab"])
    with pytest.raises(InputError, match="3 components"):
        read.graph(text, radius=55_500)


def test_height_counts_and_columns_can_be_chosen(read):
    text = "id,x,y,z\na,0,0,0\nb,0,0,4\nc,0,0,8\n"
    assert read.graph(text, radius=5).m == 2
    assert read.graph(text, radius=5, coordinates="x,y").m == 3


def test_one_file_can_give_both_positions_and_values(read):
    text = "station,lat,lon,kelvin\n22,48.8,-3.0,284.5\n29,48.4,-3.1,283.5\n"
    assert read.values(text, read.graph(text, nearest=1)).array.tolist() == [284.5, 283.5]
    assert read.said("averaging 'kelvin' and not 'lat', 'lon'")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("1 21.5 23\n2 24.5 20\n", {}, "--radius R or --nearest K"),
        ("id,x,y\na,0,0\nb,,1\n", {"radius": 5}, "line 3: the cell is empty"),
        ("id,x,y\na,NaN,NaN\nb,1,1\n", {"radius": 5}, "line 2: NaN"),
        ("id,x,y\na,0,0\na,1,1\n", {"radius": 5}, "line 3: node 'a' is repeated"),
        ("id,lat,lon\na,0,0\nb,120,1\n", {"radius": 5}, "line 3: .* is not a longitude and a latitude"),
        ("id,lat,lon\na,47°10'N,2°20'W\nb,47°15'N,2°25'W\n", {"radius": 5}, "decimal degrees"),
        ("a 64.0 20.0\nb 64.0 20.5\nc 64.3 20.0\nd 64.3 20.6\n", {"nearest": 1}, "--units latlon"),
        ("id,p,q,r\na,0,0,0\nb,1,1,1\n", {"radius": 5}, "--coordinates"),
        ("source,target\na,b\n", {"radius": 5}, "has its own links"),
        ("id,x,y\na,0,0\n", {"radius": 5, "nearest": 1}, "not both"),
        ("id,x,y\na,0,0\n", {"radius": float("nan")}, "positive"),
    ],
)
def test_bad_positions_are_refused(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read.graph(text, **options)


def test_a_floor_plan_near_its_origin_needs_no_units(read):
    assert links(read.graph("a 0.5 0\nb 20.5 1\nc 21 19\nd 40 30\n", nearest=1)) == pairs(["ab", "bc", "cd"])

import numpy as np
import pytest

from accgossip.errors import InputError
from accgossip.topologies.generators import generate
from tests.readers.reading import lines, workbook

NAN = np.nan
RIGHT = [[NAN, 20.5, 60], [11.5, NAN, 61], [12, 22, NAN]]
WIDE = "time,c,a,b\n08:00,60,,20.5\n09:00,61,11.5,\n10:00,,12,22\n"
TIMES = ("08:00", "09:00", "10:00")
READINGS = [(0, "b", 20.5), (0, "c", 60), (1, "c", 61), (1, "a", 11.5), (2, "a", 12), (2, "b", 22)]
TIMED = [(TIMES[step], node, value) for step, node, value in READINGS]
LONG = "time,node,temp\n" + lines("{},{},{}", TIMED)


@pytest.fixture
def abc(read):
    return read.graph("a b\nb c\n")


WITH_TIMES = {
    "wide": WIDE,
    "tabs": WIDE.replace(",", "\t"),
    "decimal commas": WIDE.replace(",", ";").replace(".", ","),
    "title and units": "Readings of week 12\n\n" + WIDE.replace("b\n", "b\n,°C,°C,°C\n"),
    "dashes for units": WIDE.replace("b\n", "b\n,-,-,-\n"),
    "unknown name for the time": WIDE.replace("time", "Zeit"),
    "pandas index": WIDE.replace("time", ""),
    "NA": WIDE.replace(",,", ",NA,").replace(",\n", ",nan\n"),
    "workbook": workbook(s=[line.split(",") for line in WIDE.splitlines()]),
    "long": LONG,
    "in capitals": WIDE.upper(),
    "long in capitals": LONG.upper(),
    "long with no header": LONG.partition("\n")[2],
    "long with unknown names": LONG.replace("time,node", "Zeit,Fühler"),
    "long in another order": "value,sensor id,timestamp\n" + lines("{2},{1},{0}", TIMED),
    "long with an index and notes": ",time,node,temp,note\n" + lines("7,{},{},{},ok", TIMED),
    "long with an empty cell": LONG + "10:00,c,\n",
}


@pytest.mark.parametrize("form", WITH_TIMES)
def test_every_form_gives_the_same_series(read, abc, form):
    series = read.series(WITH_TIMES[form], abc)
    np.testing.assert_array_equal(series.array, RIGHT)
    assert series.times == TIMES


@pytest.mark.parametrize(
    "text",
    [
        "c,a,b\n60,,20.5\n61,11.5,\n,12,22\n",
        ",20.5,60\n11.5,,61\n12,22,\n",
        "\t20.5\t60\n11.5\t\t61\n12\t22\t\n",
        "# c a b\n60 nan 20.5\n61 11.5 nan\nnan 12 22\n",
    ],
)
def test_a_table_may_have_no_times(read, abc, text):
    series = read.series(text, abc)
    np.testing.assert_array_equal(series.array, RIGHT)
    assert series.times is None
    assert read.said("natural order") == ("c" not in text)


def test_unnamed_columns_are_in_ascending_order_of_the_ids(read):
    network = read.graph("10 9\n9 100\n")
    series = read.series("1.5 2.5 3.5\n", network)
    assert dict(zip(network.names, series.array[0], strict=True)) == {"9": 1.5, "10": 2.5, "100": 3.5}


@pytest.mark.parametrize("header", ["2,0,1", "# 2,0,1"])
def test_numbers_may_name_the_columns(read, header):
    assert read.series(header + "\n60,10,20\n", generate("path:3")).array.tolist() == [[10, 20, 60]]


def test_readings_below_a_header_are_never_taken_for_names(read):
    with pytest.raises(InputError, match="no reading for node '2'"):
        read.series("Zeit,0,1\n0,1,2\n1,3,4\n", generate("path:3"))


def test_a_row_of_empty_cells_is_a_step(read, abc):
    array = read.series("a,b,c\n1,2,3\n,,\n\n4,5,6\n,,\n", abc).array
    np.testing.assert_array_equal(array, [[1, 2, 3], [NAN] * 3, [4, 5, 6]])


@pytest.mark.parametrize("time", ["{}", "2024-03-0{}T08:00"])
def test_numbers_and_dates_are_sorted(read, abc, time):
    by_node = sorted(((time.format(step + 1), *rest) for step, *rest in READINGS), key=lambda row: row[1])
    series = read.series("time,node,temp\n" + lines("{},{},{}", by_node), abc)
    np.testing.assert_array_equal(series.array, RIGHT)
    newest_first = f"time,a,b,c\n{time.format(2)},4,5,6\n{time.format(1)},1,2,3\n"
    assert read.series(newest_first, abc).array.tolist() == [[1, 2, 3], [4, 5, 6]]
    assert read.said("sorted")


@pytest.mark.parametrize(
    ("header", "old", "new"),
    [
        ("", "1700000000", "1700000060"),
        ("time", "1700000000000000000", "1700000000000000100"),
        ("time", "999", '"1,000"'),
        ("month", "2024-01", "2024-02"),
        ("time", "2024/1/9 8:00", "2024/1/10 7:00"),
        ("time", "2024-01-01 00:00:00 UTC", "2024-01-02 00:00:00 UTC"),
        ("date,hour", "2024-01-01,9", "2024-01-01,10"),
        ("date", "1/1/2024", "1/2/2024"),
        ("date", "12/31/2023 23:00", "01/01/2024 00:00"),
        ("date", "31.01.2024", "01.02.2024"),
        ("date", "12/31/99 9:00", "1/1/00 8:00"),
        ("date", "6/25/2030 12:30 AM", "6/25/2030 1:00 AM"),
        ("date", "6/25/2030 11:00:00 AM", "6/25/2030 1:00:00 PM"),
        ("date", "30-Sep-2030 10:00", "01-Oct-2030 09:00"),
        ("date", '"September 30, 2030"', '"October 1, 2030"'),
        ("date", "2024-01-09 23:00 EST", "2024-01-09 24:00 EST"),
        ("date", "27/10/2030 02:30 +02:00", "27/10/2030 02:00 +01:00"),
        ("Date,Time", "31/03/2004,23.00.00", "01/04/2004,00.00.00"),
        ("time,date", "23:00,31/03/2004", "9:00,01/04/2004"),
        ("date,time", "2030-10-27,02:30+02:00", "2030-10-27,02:00+01:00"),
        ("local time,timestamp", "2030-10-27 02:30,2030-10-27 00:30Z", "2030-10-27 02:00,2030-10-27 01:00Z"),
        ("day,month,year,hour", "31,1,2024,23", "1,2,2024,0"),
        ("timestamp,date", "1700000000,2023-11-14", "1700090000,2023-11-15"),
        ("date,time,epoch", "2024-01-01,09:00:00,7", "2024-01-01,10:00:00,8"),
    ],
)
def test_the_newest_row_is_the_last_however_the_file_is_ordered(read, abc, header, old, new):
    rows = [f"{old},1,2,3", f"{old},1,2,3", f"{new},10,20,30"]
    for ordered in (rows, rows[::-1]):
        assert read.series("\n".join([f"{header},a,b,c", *ordered]), abc).array[-1].tolist() == [10, 20, 30]


def test_years_across_the_top_are_sorted(read, abc):
    series = read.series("node,2024,2023\nc,30,3\na,10,1\nb,20,2\n", abc, transpose=True)
    assert series.array.tolist() == [[1, 2, 3], [10, 20, 30]]


@pytest.mark.parametrize("times", ["22 23 0", "2350 2355 0000", "30.01 31.01 01.02"])
def test_numbers_that_wrap_need_keep_order(read, abc, times):
    text = "time,a,b,c\n" + "".join(f"{time},{k},{k},{k}.5\n" for k, time in enumerate(times.split()))
    with pytest.raises(InputError, match=r"line 4: .*--keep-order"):
        read.series(text, abc)
    assert read.series(text, abc, keep_order=True).array[:, 0].tolist() == [0, 1, 2]


@pytest.mark.parametrize("times", [("09:00", "08:00"), ("week 2", "week 1")])
def test_times_with_no_sure_order_are_played_as_they_stand_with_a_notice(read, abc, times):
    assert read.series("time,a,b,c\n{},1,2,3\n{},4,5,6\n".format(*times), abc).times == times
    assert read.said(f"from {times[0]!r} to {times[1]!r}")


def test_nodes_outside_the_graph_are_named(read, abc):
    for text in (LONG + "10:00,z,5\n", "z,c,a,b\n3,60,,20.5\n2,61,11.5,\n1,,12,22\n"):
        np.testing.assert_array_equal(read.series(text, abc).array, RIGHT)
        assert read.said("not in the graph: 'z'")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,c\n1,,3\n4,,6\n", "no reading for node 'b'"),
        ("1,,3\n4,,6\n", "no reading for 'b'"),
        ("time,a,c\n0,1,3\n", "no reading for node 'b'"),
        ("time,node,temp\n0,a,1\n0,c,1\n", "no reading for node 'b'"),
        ("a,b,c,a\n1,2,3,4\n", "column 4: node 'a' is repeated"),
        (WIDE.replace("61", "warm"), "line 3: 'warm' is not a number"),
        (WIDE.replace("61", "inf"), "line 3: inf is beyond"),
        (WIDE.replace("11.5,", "11,5,7"), "line 3: 5 cells"),
        ("1 2 3\n4 6\n", "line 2: 2 cells"),
        ("0 1 2 3\n1 4 5 6\n", "4 columns with no node names, for a graph of 3"),
        (LONG + "09:00,a,3\n", "line 8: node 'a' has a second reading for one time; the first is in line 5"),
        (LONG + "08:00,a,3\n", "line 8: node 'a' goes back in time"),
        (LONG + ",a,3\n", "line 8: the time is empty"),
        ("node,temp\na,1\nb,2\nc,3\n", "no column of times"),
        ("time,node,temp,damp\n" + lines("{},{},{},1", TIMED), "--column, among 'temp', 'damp'"),
        ("time,a,b,c\n", "no rows of data"),
        (WIDE + "Mean,60.5,11.75,21.25\n", "line 5: 'Mean' is not a time"),
        (WIDE + ",121,23.5,42.5\n", "line 5: the time is empty"),
        (WIDE + "Total (3 hours),121,23.5,42.5\n", "line 5: 'Total .* is not a time"),
        ("time,a,b,c\n08:00,1,2,3\nAverage,1,2,3\nMax,1,2,3\nMin,1,2,3\n", "line 3: 'Average' is not a time"),
        ("node,temp,recorded\n" + lines("{1},{2},170000000{0}", READINGS), "either of 'temp', 'recorded'"),
        ("time,node,variable,value\n1,a,temp,10\n1,b,temp,20\n1,c,temp,30\n2,a,damp,80\n", "'temp', 'damp'"),
        ("node,temp,damp\na,1,2\nb,3,4\nc,5,6\n", "no column of times"),
        ("time,node,temp\n1,a,1\n1.0,a,2\n", "line 3: node 'a' has a second reading"),
        ("time,c,A,Z\n0,60,10,20\n", "not in the graph: 'A', 'Z'$"),
        ("date,a,b,c\n1/3/2024,1,2,3\n2/2/2024,1,2,3\n1/1/2024,1,2,3\n", "which of their numbers is the day"),
    ],
)
def test_a_bad_series_is_refused_with_its_cause(read, abc, text, message):
    with pytest.raises(InputError, match=message):
        read.series(text, abc)


def test_the_intel_lab_begins_with_its_table_of_temperatures(read, data):
    network = read.graph(data / "intel-lab/links.edgelist")
    first = read.values(data / "intel-lab/temperature.csv", network).array
    series = read.series(data / "intel-lab/temperature_series.txt", network)
    assert (series.array.shape, series.times) == ((120, 52), None)
    np.testing.assert_array_equal(series.array[0], first)
    assert read.said("natural order")

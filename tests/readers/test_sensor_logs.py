"""Series and values as loggers and data portals write them. Every reading here is synthetic."""

import contextlib
import itertools
import random
from datetime import datetime, timedelta

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import accgossip
from accgossip.errors import InputError
from accgossip.readers import GraphOptions, SeriesOptions, load_network
from accgossip.readers.series import times
from accgossip.topologies.generators import generate
from tests.readers.reading import lines, links, pairs, workbook

NAN = np.nan


@pytest.fixture
def abc(read):
    return read.graph("a b\nb c\nc a\n")


@pytest.mark.parametrize(
    ("cell", "code"), [("-9999", -9999), ("-9999,0", "-9999"), ("-999,9", -999.9), ("ERR", ["M", "ERR"])]
)
def test_a_declared_code_is_no_reading(read, abc, cell, code):
    wide = f"time;a;b;c\n1;1,5;2;{cell}\n2;{cell};5;6\n"
    long = f"time;node;v\n1;a;1,5\n1;b;2\n1;c;{cell}\n2;a;{cell}\n2;b;5\n2;c;6\n"
    for text in (wide, long, f"1,5;2;{cell}\n{cell};5;6\n"):
        np.testing.assert_array_equal(
            read.series(text, abc, missing=code).array, [[1.5, 2, NAN], [NAN, 5, 6]]
        )
        assert not read.said("--missing")


@pytest.mark.parametrize(
    ("code", "others", "likely"),
    [
        (-9999, (11.5, 12), True),
        (-200, (-1.9, 1360), True),
        (999.9, (40, 45), True),
        (-99, (-90, -71), False),
        (999, (990, 1013), False),
        (-4321, (1, 2), False),
    ],
)
def test_a_usual_code_far_from_the_other_readings_is_named(read, abc, code, others, likely):
    read.series("a,b,c\n{},{},\n{},{},{}\n".format(*others, code, *others), abc)
    assert read.said(f"give --missing {code}") == likely
    read.values(lines("{},{},1e6", zip("abc", (code, *others), strict=True)), abc)
    assert read.said(f"give --missing {code}") == likely


def test_a_second_code_is_named_too(read, abc):
    read.series("a,b,c\n1,2,3\n-999,-9999,4\n", abc, missing=-9999)
    assert read.said("give --missing -999") and not read.said("-9999")


@pytest.mark.parametrize(
    "values",
    [
        "a,1\nb,-999.9\nc,5\n",
        '{"a": 1, "b": -999.90, "c": 5}',
        workbook(s=[("a", 1), ("b", -999.9), ("c", 5)]),
        {"a": [1], "b": [-999.9], "c": [5]},
        np.array([1, -999.9, 5], np.float32),
    ],
    ids=range(5),
)
def test_a_node_whose_value_is_a_code_has_to_be_dropped(read, abc, values):
    with pytest.raises(InputError, match=r"failed reading, for node 'b'.*--drop b"):
        read.values(values, abc, missing=-999.9)
    without = read.graph("a b\nb c\nc a\n", drop="b")
    assert read.values(values, without, missing=-999.9).array.ravel().tolist() == [1, 5]


def test_the_python_functions_take_codes_and_nodes_to_drop():
    with pytest.warns(accgossip.GossipWarning, match="left out"):
        result = accgossip.simulate("cycle:4", [1, -9999, 2, 6], missing=-9999, drop=[1])
    assert result.values == pytest.approx({"0": 3, "2": 3, "3": 3}, abs=1e-4)


def test_any_kind_of_graph_can_lose_a_node(read):
    for source in ("cycle:4", nx.cycle_graph(4), generate("cycle:4"), read.file("0 1\n1 2\n2 3\n3 0\n")):
        assert links(load_network(source, options=GraphOptions(drop=0), notify=print)) == pairs(["12", "23"])


@pytest.mark.parametrize(
    ("drop", "message"),
    [("z", "cannot drop 'z'"), ("b", "not connected after --drop"), (set("abc"), "no node")],
)
def test_a_drop_that_cannot_work_is_refused(read, drop, message):
    with pytest.raises(InputError, match=message):
        read.graph("a b\nb c\n", drop=drop)


def test_an_empty_column_keeps_its_node_when_another_is_dropped(read):
    text, triangle = "1.5,,3\n4,,6\n", "a b\nb c\nc a\n"
    assert read.series(text, read.graph(triangle, drop="b")).array.tolist() == [[1.5, 3], [4, 6]]
    with pytest.raises(InputError, match="no reading for 'b'"):
        read.series(text, read.graph(triangle, drop="c"))


@pytest.mark.parametrize("index", [[0, 600], [5, 6, 9], pd.date_range("2030-01-01", periods=2)], ids=range(3))
def test_a_data_frame_with_numbered_columns_is_never_played_whole(read, index):
    text = pd.DataFrame({7: 1, 8: 2, 10: 3}, index).to_csv()
    with pytest.raises(InputError, match="no reading for node '9'"):
        read.series(text, read.graph("7 8\n8 9\n9 10\n"))


def test_a_first_column_that_counts_is_reported(read, abc):
    read.series("0 1.5 2\n10 1.5 3\n20 2.5 4\n", abc)
    assert read.said("give --time-column 1")


def test_a_table_with_no_header_may_have_times(read, abc):
    series = read.series("2030-01-02,4,5,6\n2030-01-01,1,2,3\n", abc, time_columns=1)
    assert series.array.tolist() == [[1, 2, 3], [4, 5, 6]]


def test_other_ids_above_dated_rows_are_skipped_alone(read, abc):
    text = "Datum,71,72,73\n" + "".join(f"2030-01-01 00:{k:02},1,2,3\n" for k in range(60))
    assert len(read.series(text, abc, ignore_ids=True).array) == 60


@pytest.mark.parametrize(
    "head",
    [
        '"TOA5","Site","CR6","1","OS","CPU:x","2","Hour"\n"TIMESTAMP","RECORD","a","b","c"\n'
        '"TS","RN","m","m","m"\n"","","Avg","Avg","Smp"\n',
        "datetime,no,a,b,c\n20d,5s,14n,14n,14n\n",
        "Time,No,A,B,C\nUTC,,°C,°C,°C\n",
    ],
    ids=range(3),
)
def test_a_logger_describes_its_columns_below_their_names(read, abc, head):
    series = read.series(head + "2030-01-01 00:00,0,NAN,NAN,NAN\n2030-01-01 01:00,1,1,2,3\n", abc)
    np.testing.assert_array_equal(series.array, [[NAN] * 3, [1, 2, 3]])
    assert read.said("skipped line")


def test_letter_case_counts_where_it_tells_nodes_apart(read):
    with pytest.raises(InputError, match="no reading for node"):
        read.series("time,OSLO,Oslo\n0,1,2\n", read.graph("Oslo oslo\n"))


FORMS = {
    "time": "%Y-%m-%d %H:%M",
    "date": "%m/%d/%Y %I:%M %p",
    "date,time": "%d.%m.%y,%H:%M:%S",
    "timestamp": "%d %b %Y %H:%M",
    "hour,day,month,year": "%H,%d,%m,%Y",
}


@pytest.mark.parametrize(("header", "form"), FORMS.items())
def test_a_long_log_in_any_order_is_played_by_its_dates(read, abc, header, form):
    moments = [datetime(2031, 12, 12) + timedelta(hours=17 * k) for k in range(80)]
    right = np.arange(240.0).reshape(80, 3)
    right[1::7, 0] = NAN
    rows = [
        f"{node},{moments[k]:{form}},{right[k, i]}"
        for (i, node), k in itertools.product(enumerate("abc"), range(80))
        if not np.isnan(right[k, i])
    ]
    for ordered in (rows, rows[::-1], random.Random(0).sample(rows, len(rows))):
        series = read.series("\n".join([f"station,{header},ozone", *ordered]), abc)
        np.testing.assert_array_equal(series.array, right)


def test_each_time_is_parsed_once_however_many_nodes_share_it(read, monkeypatch):
    parsed, parse = [], times._date
    monkeypatch.setattr(times, "_date", lambda form, text: parsed.append(text) or parse(form, text))
    rows = itertools.product(["2030-01-01", "2030-01-02"], range(200))
    read.series("date,node,v\n" + lines("{},{},1", rows), generate("path:200"))
    assert 0 < len(parsed) < 50


def test_an_offset_in_another_column_tells_a_repeated_hour_apart(read, abc):
    rows = itertools.product([("+01:00", 2), ("+02:00", 1)], "abc")
    text = "time,zone,node,v\n" + lines("2030-10-27 02:00,{0[0]},{1},{0[1]}", rows)
    with pytest.raises(InputError, match=r"second reading.*--time-column"):
        read.series(text, abc)
    assert read.series(text, abc, time_columns=["time", "zone"]).array.tolist() == [[1] * 3, [2] * 3]


@pytest.mark.parametrize(
    ("header", "filed", "played"),
    [
        ("time", "23:00 00:00 01:00", [0, 1, 2]),
        ("date", "2030-01-02 2030-01-02 2030-01-01", [2, 1, 0]),
        ("date", "11/01/2030 12/01/2030 01/02/2030", [0, 1, 2]),
        ("month,day", "12,30 12,31 1,1", [0, 1, 2]),
        ("year,doy,hour", "2030,1,22 2030,1,23 2030,2,0", [0, 1, 2]),
        ("year,month", "99,11 99,12 00,1", [0, 1, 2]),
    ],
)
def test_rows_are_reordered_only_where_their_order_is_plain(read, abc, header, filed, played):
    text = f"{header},a,b,c\n" + lines("{1},{0},0.5,0.5", enumerate(filed.split()))
    assert read.series(text, abc).array[:, 0].tolist() == played
    assert read.notices


@pytest.mark.parametrize(
    ("header", "filed"),
    [
        ("time", "10:00 09:00 08:00"),
        ("time", "01:00 00:00 23:00 22:00 21:00"),
        ("date", "Mar-03 Mar-02 Mar-01 Feb-28"),
        ("month,day", "3,2 3,1 2,28"),
        ("time", "week-3 week-2 week-1"),
    ],
)
def test_times_that_fall_and_have_no_date_need_their_order_stated(read, abc, header, filed):
    text = f"{header},a,b,c\n" + lines("{1},{0},0.5,0.5", enumerate(filed.split()))
    with pytest.raises(InputError, match=r"--keep-order.*--newest-first"):
        read.series(text, abc)
    assert read.series(text, abc, newest_first=True).array[-1, 0] == 0
    assert read.series(text, abc, keep_order=True).array[0, 0] == 0
    with pytest.raises(InputError, match="not both"):
        read.series(text, abc, keep_order=True, newest_first=True)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("id,created_at", "{0},2030-05-01T{1}:00"),
        (",created_at", "{0},2030-05-01T{1}:00"),
        ('#,"Date Time, GMT+02:00"', "{0},05/01/30 {1}:00:00"),
        ("Date,Hr,Min", "2030-05-01,{1},0"),
        ("Year,DOY,HHMM", "2030,121,{1}00"),
    ],
)
def test_times_that_fall_beside_a_count_or_a_date_are_refused(read, abc, header, row):
    def log(hours):
        return f"{header},a,b,c\n" + lines(row + ",{1},0.5,0.5", enumerate(hours, 1))

    assert read.series(log(range(10, 22)), abc).array[-1, 0] == 21
    with pytest.raises(InputError, match="--newest-first"):
        read.series(log(range(21, 9, -1)), abc)
    assert read.series(log(range(21, 9, -1)), abc, newest_first=True).array[-1, 0] == 21


def test_a_column_of_am_and_pm_is_part_of_the_time(read, abc):
    times = "2030-05-13,11:00,AM", "2030-05-13,1:00,PM"
    for order in ((0, 1), (1, 0)):
        wide = "Date,Time,AM/PM,a,b,c\n" + "".join(f"{times[k]},{k},{k},{k}\n" for k in order)
        long = "Date,Time,half,node,v\n" + "".join(f"{times[k]},{n},{k}\n" for k in order for n in "abc")
        for text in (wide, long):
            assert read.series(text, abc).array.tolist() == [[0] * 3, [1] * 3]


def test_a_log_that_is_cut_off_in_a_row_gets_a_notice(read, abc):
    read.series("time,a,b,c\n1,10.5,20.5,30.5\n2,10.5,20.5,30.5", abc)
    assert not read.said("cut short")
    with contextlib.suppress(InputError):
        read.series("time,a,b,c\n1,10.5,20.5,30.5\n2,10.5,2", abc)
    assert read.said("'2,10.5,2' may be cut short")


def test_a_header_may_stand_in_a_comment_above_other_comments(read, abc):
    text = "# c b a\n# degrees Celsius\n3.5 2.5 1.5\n"
    assert read.series(text, abc).array.tolist() == [[1.5, 2.5, 3.5]]


def test_nodes_that_measure_different_things_get_a_notice(read, abc):
    read.series("time,node,variable,v\n1,a,temp,1\n1,b,temp,2\n1,c,humidity,60\n", abc)
    assert read.said("all rows count as readings of one quantity")


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        *((GraphOptions, name) for name in ("header", "largest_component")),
        *((SeriesOptions, name) for name in ("transpose", "ignore_ids", "keep_order", "newest_first")),
    ],
)
def test_a_switch_takes_only_a_bool(kind, name):
    with pytest.raises(InputError, match=f"{name} must be True or False"):
        kind(**{name: "false"})

"""Timed edges, as people write them."""

import gzip
import io

import pandas as pd
import pytest

from srgw_book import snapshots

pytestmark = pytest.mark.filterwarnings("error")
ENDS = ["ann,bob", "bob,cy", "ann,dee"]


@pytest.fixture(params=["file", "frame"])
def cut(request, tmp_path):
    def cut(times, window=None, **options):
        text = "from,to,when\n" + "".join(
            f'{ends},"{t}"\n' for ends, t in zip(ENDS, times, strict=True)
        )
        (tmp_path / "edges.csv").write_text(text)
        edges = (
            tmp_path / "edges.csv"
            if request.param == "file"
            else pd.read_csv(io.StringIO(text))
        )
        return snapshots(edges, "when", window, **options)

    return cut


def days(*texts):
    return [*map(pd.Timestamp, texts)]


MARCH = days("2021-03-01", "2021-04-01")


@pytest.mark.parametrize(
    ("times", "window", "starts"),
    [
        ([20, 3580, 3600], "1h", [0, 3600]),
        ([9, 9, 10], None, [9, 10]),
        ([-3, -1, 0], "5", [-5, 0]),
        ([0.2, 0.29, 0.3], 0.1, [0.2, 0.3]),
        ([1990, 1994, 1995], "5 years", [1990, 1995]),
        (["9:05", "09:59:59", "10:00"], "1 hour", [32400, 36000]),
        (["2021-03-04", "2021-03-31 23:59", "2021-04-01T00:00:00"], "1 month", MARCH),
        (["04/03/2021", "31/03/2021", "02/04/2021"], "month", MARCH),
        (["3/4/21", "3/31/21", "4/2/21 1:00 PM"], "1mo", MARCH),
        (["04.03.2021", "13.03.2021", "2021-04-02"], "1 month", MARCH),
        (["4 March 2021", "Mar 5, 2021", "02-Apr-21"], "1 month", MARCH),
        (["2021-03", "2021-03", "2021-04"], None, MARCH),
        (["2021Q1", "2021Q1", "2021Q2"], None, days("2021-01-01", "2021-04-01")),
        ([20210304, 20210331, 20210402], "1 month", MARCH),
        ([1614816000, 1617235199, 1617235200], "1 month", MARCH),
        ([1614816000000, 1617235199999, 1617235200000], "1 month", MARCH),
        (["2021-03-01", "2021-03-07", "2021-03-08"], "1w", days("2021-03-01", "2021-03-08")),
        (
            ["2021-03-01", "2021-03-01", "2021-03-02"],
            pd.Timedelta(days=1),
            days("2021-03-01", "2021-03-02"),
        ),
        (
            ["2021-10-31 02:10+02:00", "2021-10-31 02:50+02:00", "2021-10-31 02:10+01:00"],
            "1h",
            days("2021-10-31 00:00Z", "2021-10-31 01:00Z"),
        ),
    ],
)
def test_times_fall_in_their_windows(cut, times, window, starts):
    graphs = cut(times, window)
    assert list(graphs) == starts
    assert [graph.nodes for graph in graphs.values()] == [["ann", "bob", "cy"], ["ann", "dee"]]
    assert [graph.adjacency.sum() for graph in graphs.values()] == [4, 2]


@pytest.mark.parametrize(
    ("times", "window", "message"),
    [
        (
            ["03/04/2021", "04/04/2021", "05/04/2021"],
            "1d",
            "'03/04/2021' is ambiguous.*dayfirst",
        ),
        (["13/04/2021", "04/14/2021", "05/04/2021"], "1d", "disagree"),
        (["2021-03-01", "soon", "2021-03-02"], "1d", "'soon' is neither"),
        (["March 3", "March 4", "March 5"], "1d", "with its year"),
        (["2021-03-01", "2021-02-30", "2021-03-02"], "1d", "2021-02-30"),
        (["2021-03-01 10:00Z", "2021-03-01 11:00", "2021-03-02 10:00Z"], "1d", "time zone"),
        ([1, 2, "?"], 1, r"one is '\?'"),
        ([1, 2, ""], 1, "line 4 lacks its time|row 2 has no time"),
        (["2021-03-01"] * 3, 7, "needs a unit"),
        ([1, 2, 3], "1m", "not understood"),
        ([1, 2, 3], "1 month", "plain numbers"),
        ([1990, 1991, 1992], "7d", "years"),
        ([1, 2, 3], 0, "above 0"),
    ],
)
def test_doubtful_times_are_refused_with_the_cause(cut, times, window, message):
    with pytest.raises(ValueError, match=message):
        cut(times, window)


def test_dayfirst_settles_the_order_and_is_checked(cut):
    times = ["03/04/2021", "04/04/2021", "05/04/2021"]
    assert [len(cut(times, "1 month", dayfirst=order)) for order in (True, False)] == [1, 3]
    with pytest.raises(ValueError, match="does not suit"):
        cut(["13/04/2021"] * 3, dayfirst=False)


def test_a_contact_list_without_a_header(tmp_path):
    rows = [
        "31220 1558 1567 3B 3B",
        "31240 1567 1558 3B 3B",
        "31240 1560 1567 3B 3B",
        "32400 1560 1570 3B 4A",
    ]
    (file := tmp_path / "contacts.csv.gz").write_bytes(
        gzip.compress("\r\n".join(rows).replace(" ", "\t").encode())
    )
    early, late = snapshots(file, 0, "1h").values()
    assert early.adjacency.toarray().tolist() == [[0, 0, 1], [0, 0, 1], [1, 1, 0]]
    assert late.nodes == ["1560", "1570"]
    with pytest.raises(ValueError, match="position"):
        snapshots(file, "time", "1h")


def test_a_trade_table_is_directed_in_every_year(tmp_path):
    text = "Year;Exporter;Importer;Value\n1990;NA;FR;1,5\n"
    text += "1990;FR;NA;2,5\n1990;FR;NA;1,0\n1991;FR;CI;7,0\n"
    (file := tmp_path / "trade.csv").write_text(text, encoding="utf-8-sig")
    years = snapshots(file, "year")
    assert years[1990].nodes == ["FR", "NA"]
    assert years[1990].adjacency.toarray().tolist() == [[0, 3.5], [1.5, 0]]
    assert years[1991].directed
    assert years[1991].adjacency.toarray().tolist() == [[0, 0], [7, 0]]


def test_a_frame_takes_its_columns_by_name():
    frame = pd.DataFrame(
        {"usd": [2, 3], "buyer": [7, 8], "at": pd.to_datetime(["2020", "2020"]), "seller": 9}
    )
    (graph,) = snapshots(
        frame, "at", columns=("seller", "buyer"), weight="usd", directed=True
    ).values()
    assert graph.nodes == [7, 8, 9]
    assert graph.adjacency.toarray()[2].tolist() == [2, 3, 0]
    with pytest.raises(ValueError, match="no column is 'when'"):
        snapshots(frame, "when")


def test_a_spreadsheets_days_are_not_silently_taken_for_seconds():
    edges = pd.DataFrame({"source": [0, 1], "target": [1, 2], "day": [44268, 44269]})
    with pytest.warns(UserWarning, match="spreadsheet's days"):
        snapshots(edges, "day", "1d")

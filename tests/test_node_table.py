"""Tables of nodes for `srgw fit --nodes`, as people save them."""

import gzip

import numpy as np
import pandas as pd
import pytest

from srgw_book.front.node_table import read_nodes

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
NODES = ["007", "NA", "1.0", "São Paulo", "7"]
TABLE = pd.DataFrame(
    {
        "height": [1.5, None, 1234.25, 2.0, 0.5],
        "who": NODES,
        "region": ["NA", "EU", None, "EU", "NA"],
        "team": ["red", None, None, "blue", None],
    }
)


def by_name(known, nodes="abc"):
    return {node: known.names[a] for node, a in zip(nodes, known.blocks, strict=True) if a >= 0}


@pytest.fixture
def read(tmp_path):
    def run(text, nodes="abc", **options):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return read_nodes(tmp_path / "t.csv", list(nodes), **options)

    return run


def workbook(path):
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        pd.DataFrame({"source": NODES, "target": NODES[::-1]}).to_excel(
            book, sheet_name="Edges"
        )
        TABLE.to_excel(book, sheet_name="Nodes", index=False, startrow=2)


SAVED = {
    "csv": lambda path: TABLE.to_csv(path, index=False),
    "row numbers": lambda path: TABLE.to_csv(path),
    "R": lambda path: TABLE.to_csv(path, index_label=False, quoting=2),
    "unicode text": lambda path: TABLE.to_csv(path, sep="\t", index=False, encoding="utf-16"),
    "European": lambda path: TABLE.to_csv(
        path, sep=";", decimal=",", index=False, encoding="utf-8-sig", lineterminator="\r\n"
    ),
    "Windows": lambda path: TABLE.to_csv(path, index=False, encoding="cp1252"),
    "title": lambda path: path.write_bytes(
        f"Our staff,,,\n\n{TABLE.to_csv(index=False)}".encode()
    ),
    "decomposed": lambda path: path.write_bytes(
        TABLE.to_csv().replace("ã", "a\u0303").encode()
    ),
    "gzip": lambda path: path.write_bytes(gzip.compress(TABLE.to_csv().encode())),
    "parquet": lambda path: TABLE.to_parquet(path),
    "workbook": workbook,
}


@pytest.mark.parametrize("form", SAVED)
def test_every_form_gives_the_same_table(form, tmp_path):
    SAVED[form](tmp_path / "table")
    table = read_nodes(tmp_path / "table", NODES[::-1], features=[], known="Team")
    assert by_name(table.known, NODES[::-1]) == {"007": "red", "São Paulo": "blue"}
    assert (list(table.features.index), list(table.features)) == (NODES, ["height", "region"])
    np.testing.assert_array_equal(table.features["height"], TABLE["height"])
    assert table.features["region"].fillna("?").tolist() == ["NA", "EU", "?", "EU", "NA"]


def test_which_columns_are_used(read):
    text = "Id,Label,age,sex\na,Ann,31,f\nb,Bo,NA,m\nc,Cy,4,m\n"
    everything = read(text)
    assert (list(everything.features), everything.known) == (["age", "sex"], None)
    assert "Did not use 'Label'" in everything.summary
    assert everything.features["age"].dropna().to_dict() == {"a": 31, "c": 4}
    assert read(text, known="sex").features is None
    assert list(read(text, features=["sex,AGE"]).features) == ["sex", "age"]


def test_units_are_numbers_and_codes_are_not(read):
    table = read('id,pay,part,zip\na,"$1,200.50",5%,02134\nb,$3,7.5 %,02134\nc,?,,10001\n')
    assert table.features.loc["a"].tolist() == [1200.5, 5, "02134"]
    assert table.features.loc["c"].isna().tolist() == [True, True, False]


def test_row_numbers_are_not_taken_for_names(read):
    for heading in ("person", "id"):
        table = read(f",{heading},x\n0,2,5\n1,0,6\n2,1,5\n", "012")
        assert table.features["x"].to_dict() == {"2": 5, "0": 6, "1": 5}


def test_names_that_a_spreadsheet_changed_are_matched_with_a_warning(read):
    with pytest.warns(UserWarning, match="2 names .* only as numbers"):
        table = read("id,x\n7,1\n12.0,2\n3,1\n", ["007", "12", "3"])
    assert table.features["x"].to_dict() == {"007": 1, "12": 2, "3": 1}
    with pytest.warns(UserWarning, match="1 rows .* name no node.* '7'"):
        table = read("id,x\n7,1\n3,2\n4,2\n", ["007", "07", "3", "4"])
    assert list(table.features.index) == ["3", "4"]


def test_known_blocks(read):
    assert by_name(read("id,k\na,2.0\nb,NA\nc,10\n", known="k").known) == {"a": 2, "c": 10}
    assert by_name(read("id,k\na,01\nb,\nc,1\n", known="k").known) == {"a": "01", "c": "1"}
    with pytest.warns(UserWarning, match="'-1' in 'k' to mean"):
        assert by_name(read("id,k\na,-1\nb,0\n", known="k").known) == {"b": 0}
    with pytest.warns(UserWarning, match="'Red' and 'red' in 'k' for different blocks"):
        assert read("id,k\na,Red\nb,red\n", known="k").known.names == ["Red", "red"]
    with pytest.warns(UserWarning, match="'NA' in 'k' to mean that the block is not known"):
        assert read("id,k\na,EU\nb,NA\nc,AS\n", known="k").known.names == ["AS", "EU"]
    with pytest.warns(UserWarning, match="'NA' in 'k' for a block"):
        assert read("id,k\na,EU\nb,NA\nc,\n", known="k").known.names == ["EU", "NA"]


AGES = "".join(f"{node},{age}\n" for age, node in enumerate("abcdefghijkl"))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("id,x\na,1\nb,2\na,3\n", {}, "lines 2 and 4 both name the node 'a'"),
        ("id,x\nq,1\nz,2\n", {}, "no column names the graph's nodes, such as 'a'"),
        ("id,x\na,1\nb,2\n", {"features": ["y"]}, "no column is headed 'y'.*'id', 'x'"),
        ("id,x,x\na,1,1\nb,2,1\n", {}, "two columns are headed 'x'"),
        ("a,1\nb,2\nc,2\n", {}, "add a header"),
        ("me,boss,x\na,b,1\nb,c,1\nc,a,2\n", {}, "'me' or 'boss'; say with --node-column"),
        (f"id,age\n{AGES}m,12 years\n", {}, "line 14 has '12 years'"),
        ("id;x\na;1,234\nb;2\n", {}, "set --node-decimal ,"),
        ("id,k\na,\nb,\n", {"known": "k"}, "gives no node a block"),
        ("id,x\n", {}, "no rows below the header"),
        ("id\na\nb\n", {}, "no column describes"),
        ("id,x\na,1\nb,2\n", {"features": ["id", "x"]}, "no column names"),
    ],
)
def test_a_doubtful_table_is_refused(text, options, message, read):
    with pytest.raises(ValueError, match=rf"t\.csv: .*{message}"):
        read(text, "abcdefghijklm", **options)

"""Edge lists and matrices, as text and as workbooks."""

import gzip
import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from srgw_book import read_graph
from srgw_book.data.assembly import natural_order
from srgw_book.data.tables import splitting

ROUTES = {
    ("007", "São Paulo"): 1.5,
    ("007", "NA"): 2,
    ("NA", "New York"): 1234.5,
    ("NAN", "New York"): 0.25,
    ("NAN", "São Paulo"): 3,
}
BODY = "".join(f"{a},{b},{weight}\n" for (a, b), weight in ROUTES.items())
CLEAN = "source,target,weight\n" + BODY
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "graph.txt"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_graph(path, **options)

    return read


def edges(graph):
    """Each arc, or each undirected edge once with its names sorted, and its weight."""
    assert graph.directed or (graph.adjacency != graph.adjacency.T).nnz == 0
    names = graph.nodes
    arcs = {(names[i], names[j]): weight for (i, j), weight in graph.adjacency.todok().items()}
    return {(a, b): weight for (a, b), weight in arcs.items() if graph.directed or a < b}


def spelled(text):
    """'a-b b-c=2' as the dictionary that `edges` returns."""
    parts = (edge.partition("=") for edge in text.split())
    return {tuple(pair.split("-")): float(weight or 1) for pair, _, weight in parts}


SAVED = {
    "clean": CLEAN,
    "no header": BODY,
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": "".join(
        f'{a},{b},"{str(w).replace(".", ",")}"\n' for (a, b), w in ROUTES.items()
    ),
    "printed": "| from | to | w |\n|---|:--:|---|\n"
    + "".join(f"| {a} | {b} | {w} |\n" for (a, b), w in ROUTES.items()),
    "thousands": EUROPEAN.replace("1234", "1.234"),
    "quoted thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "announced": "sep=;\n" + EUROPEAN,
    "blank rows": "\n" + CLEAN.replace("\n", "\n,,\n \n"),
    "title": "Routes, by week\n\n" + CLEAN,
    "padded title": "Routes,,\nExported today,,\n" + BODY,
    "title with a comma": "Routes, by week\n" + EUROPEAN,
    "upper case": "SOURCE,Target,WEIGHT\n" + BODY,
    "unknown header": "Flughafen,Ziel,Sitze\n" + BODY,
    "spaces": CLEAN.replace(",", " , ").replace("\n", " \n "),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "leading separator": "," + CLEAN.replace("\n", "\n,"),
    "comments": "# routes\n% by week\n" + CLEAN.replace("NAN,N", "# more, later\nNAN,N"),
    "extra column": CLEAN.replace("\n", ',"a; b,\nc"\n').replace('"a; b,\nc"', "note", 1),
    "two spellings": CLEAN.replace("São Paulo", "Sa\u0303o\xa0Paulo", 1),
    "pandas index": pd.Series(ROUTES).reset_index().set_axis(range(3), axis=1).to_csv(),
    "reordered": "weight,date,city,airport\n"
    + "".join(f"{w},2020-01-01,{a},{b}\n" for (a, b), w in ROUTES.items()),
}


@pytest.mark.parametrize("name", SAVED)
def test_an_edge_list_however_saved_is_the_same_graph(read, name):
    graph = read(SAVED[name])
    assert graph.nodes == ["007", "NA", "NAN", "New York", "São Paulo"]
    assert edges(graph) == ROUTES


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("id_1,id_2\n0,1\n1,2", "0-1 1-2"),
        ("a,b\n0,1\n1,2\n2,3", "0-1 1-2 2-3"),
        ("person,friend\nann,bob\nbob,cy", "ann-bob bob-cy"),
        ("geneA geneB\nTP53 MDM2\nMDM2 ATM", "MDM2-TP53 ATM-MDM2"),
        ("ann,bob\ncy,di", "ann-bob cy-di"),
        ("node1,node2\nnode2,node3", "node1-node2 node2-node3"),
        ("node1,node2\nnode3,node4", "node1-node2 node3-node4"),
        ("away,back\nfrom,to\nback,up", "away-back from-to back-up"),
        ("0,1\nann,bob\nbob,cy", "ann-bob bob-cy"),
        ('"V1" "V2"\n"1" "a" "b"\n"2" "b" "c"', "a-b b-c"),
        ("# FromNodeId\tToNodeId\n0\t1\n1\t2", "0-1 1-2"),
        ("# time source target\n5 0 1\n6 1 2", "0-1 1-2"),
        ("#source,target\na,b\nb,c", "a-b b-c"),
        ("#comment here\n0 1\n#3 4\n1 2 # a remark", "0-1 1-2"),
        ("#py,#rs\n#rs,C#\nC#,ann", "#py-#rs #rs-C# C#-ann"),
        ("#py,ann\n#rs,ann", "#py-ann #rs-ann"),
        ("#,from,to\n1,a,b\n2,b,c", "a-b b-c"),
        ("My network\n0 1 2\n1 2 3\n2 3 4\n3 4 5", "0-1=2 1-2=3 2-3=4 3-4=5"),
        ("All my friends\n\nann bob\nbob cy", "ann-bob bob-cy"),
        ("1 2\t3\n2 3\t4", "1-2=3 2-3=4"),
        ("1 2\n2\t3\n  3   4  ", "1-2 2-3 3-4"),
        ("a b 0,5\nb c 2", "a-b=0.5 b-c=2"),
        ("1, 2, 5\n2, 3, 7", "1-2=5 2-3=7"),
        ("a b {}\nb c {'color': 'red', 'weight': 4}", "a-b b-c=4"),
        ("from,to,tags\na,b,x;y\nb,c,y;z", "a-b b-c"),
        ("a b friend\nb c foe", "a-b b-c"),
        ("a,b,2020-01-01 10:00 AM\nb,c,2020-01-02 11:00 PM", "a-b b-c"),
        ("1 2 1082040961\n2 3 1082155839\n1 2 1082414391", "1-2 2-3"),
        ("1353303380 1 2\n1353303400 2 3", "1-2 2-3"),
        ("from,to,year\na,b,3\nb,c,4", "a-b b-c"),
        ("a,b,-1,1082040961\nb,c,2,1082155839", "a-b=-1 b-c=2"),
        ("0 1 5\n1 2 3\n2 0 4", "0-1=5 1-2=3 0-2=4"),
        ("0 1\n1 2", "0-1 1-2"),
        ("7 007\n007 +7", "007-7 +7-007"),
        ("1 2\n2 1.0\n1e3 2", "1-2 1.0-2 1e3-2"),
        ("Von;Nach\nKöln;Bonn\nBonn;Ulm", "Bonn-Köln Bonn-Ulm"),
        ("from,to,weight\nfrom,a,2\na,b,3", "a-from=2 a-b=3"),
        ("BRCA1,BRCA2,0.5\nATM,TP53,2", "BRCA1-BRCA2=0.5 ATM-TP53=2"),
        ("node1,node2,weight\nnode1,node2,5\nnode2,node3,2", "node1-node2=5 node2-node3=2"),
        ("V1,V2,V3\n1,2,5\n2,3,2\n3,4,7", "1-2=5 2-3=2 3-4=7"),
        ("a -> b\nb -> c", "a-b b-c"),
        ("(0, 1)\n(1, 2)\n(2, 3)", "0-1 1-2 2-3"),
        ("id,u,v\n0,5,6\n1,6,7\n2,7,8\n3,8,9", "5-6 6-7 7-8 8-9"),
        (",0,1\n0,0,1\n1,1,2\n2,2,3\n3,3,4", "0-1 1-2 2-3 3-4"),
        ("1,2.0\n2,3.0\n3,10.0", "1-2 2-3 10-3"),
        ("".join(f"{i:.18e} {i + 1:.18e}\n" for i in (8, 9, 10)), "8-9 10-9 10-11"),
        ("1.1 1.10\n1.10 2.0\n2.0 1.1", "1.1-1.10 1.10-2.0 1.1-2.0"),
        ("True,None\nNone,nan", "None-True None-nan"),
        (f"a,b,2,{10**30}\nb,c,3,7", "a-b=2 b-c=3"),
        (f"1 {10**12}\n{10**19} 1\n1 {10**30}", f"1-{10**12} 1-{10**19} 1-{10**30}"),
    ],
)
def test_the_natural_reading_is_taken(read, text, expected):
    assert edges(read(text)) == spelled(expected)


@pytest.mark.parametrize(
    "late", ["007", "7.0", "7e0", "+7", "-7", "-07", "-0", "x", str(2**63)]
)
def test_a_late_name_among_numbers_stays_as_written(read, late):
    graph = read("".join(f"{i} {i + 1}\n" for i in range(300)) + f"0 {late}\n")
    assert set(graph.nodes) == {*map(str, range(301)), late}


@pytest.mark.parametrize(
    ("text", "options", "directed", "expected", "said"),
    [
        ("a b\nb c", {}, False, "a-b b-c", "no pair is listed both ways"),
        ("b a\nb c", {"directed": True}, True, "b-a b-c", "2 arcs"),
        ("a b\nb a\nb c", {}, True, "a-b b-a b-c", "1 pair linked both ways"),
        ("a b\nb a\nb c", {"directed": False}, False, "a-b b-c", "Merged 1 repeat"),
        ("a b\na b\nb c", {}, False, "a-b b-c", "each edge counts once"),
        ("a b 1\na b 1\nb c 1", {}, False, "a-b b-c", "unweighted"),
        ("a b 2\na b 3\nb c 1", {}, False, "a-b=5 b-c", "weights are added"),
        ("a b 2\nb a 2", {}, False, "a-b=2", "given both ways"),
        ("a b 2\nb a 3", {}, True, "a-b=2 b-a=3", "directions differ"),
        ("a b 2\nb a 3", {"directed": False}, False, "a-b=5", "weights are added"),
        ("a b -2\nb c 3", {"weight": False}, False, "a-b b-c", "Ignored the columns [2]"),
        ("a b -2\nc c 1", {}, False, "a-b=-2", "1 loop"),
        ("a b 2\nb c 0", {}, False, "a-b=2", "Kept 1 node with no edge"),
        ("# Directed graph\n2 1\n3 1", {}, True, "2-1 3-1", "1 comment line"),
        ("# Directed graph\n2 1\n1 2", {}, False, "1-2", "given both ways"),
        ("Source,Target,Type\nb,a,Directed", {}, True, "b-a", "1 arc"),
        ("From,To,Type\nb,a,Directed\nb,c,Undirected", {}, True, "b-a b-c c-b", "each way"),
        ("x,y\nann,bob", {}, False, "x-y ann-bob", "may be a header"),
        ("1,2\n#x,3\n2,3\n3,4", {}, False, "1-2 2-3 3-4", "'#x,3'"),
        ("ann bob\nAnn bob", {}, False, "ann-bob Ann-bob", "'Ann' and 'ann' are different"),
        ("1,2\n2,3\n#REF!,3", {}, False, "1-2 2-3 #REF!-3", "line 3 has '#REF!'"),
        ("x,y,z\n4,a,b", {"columns": ("Y", "2"), "weight": "x"}, False, "a-b=4", "'x'"),
        ("4,a,b", {"columns": (1, 2), "weight": 0}, False, "a-b=4", "Column 0"),
        ("from,to\na,b", {"header": False}, False, "from-to a-b", "4 nodes"),
        ("p,q\na,b", {"header": True}, False, "a-b", "Line 1 is the header"),
        ("a:b\nb:c", {"separator": ":"}, False, "a-b b-c", "2 edges"),
        ("a;b;1,234", {"decimal": ","}, False, "a-b=1.234", "weighted"),
        ("a\tb\t1.234", {"decimal": ","}, False, "a-b=1234", "weighted"),
        ("0 1 1\n1 0 1\n1 1 0", {"layout": "edges"}, False, "0-1", "Edge list"),
        ("1 2\n3 4", {"layout": "matrix"}, True, "0-1=2 1-0=3", "2 loops"),
        ("Рим,Осло".encode("cp1251"), {"encoding": "cp1251"}, False, "Осло-Рим", "1 edge"),
    ],
)
def test_the_rule_and_the_options(read, text, options, directed, expected, said):
    graph = read(text, **options)
    assert edges(graph) == spelled(expected)
    assert graph.directed == directed
    assert said in graph.summary


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows"),
        ("source,target\n", "no edges under the header"),
        ("a\nb\nc", "needs two nodes$"),
        ("a:b\nb:c", "needs two nodes; [^;]*--separator :.$"),
        ("# note\n1 2\n\n3\n4 5", "line 4 has 1 value"),
        ("1 2 7\n2 3\n3 4 5\n4 5 6", "line 2 has 2 values"),
        ("1 2 x\n2 3\n3 4", "line 1 has 3 values"),
        ("a b\nNew York b\nb c", "line 2 has 3 values.*quote"),
        ("a,b\nb,c,d,e,f\nc,d", "line 2 has 5 values"),
        ("a,\nb,a\nc,d", "line 1 lacks one of its two nodes"),
        ("a,b\n,c\nc,d", "line 2 lacks one of its two nodes"),
        ("from,to,weight\na,b,1,5\nb,c,2,5", "line 2 has 4 values where 3"),
        ("a,b,oops\nb,c,2\nc,d,3", "line 1 has the weight 'oops'.*--no-weight"),
        ("a,b,1\n# note\nb,c,\nc,d,3", "line 3 has the weight ''"),
        ("a,b,1\nb,c,1e999", "line 2 has the weight"),
        ("a,b,1e308\na,b,1e308", "overflow"),
        ('a,b\n"c,d\ne,f', "line 2 .*unclosed quote"),
        ('a,b\n"c,d\ne",f\nf,g', "line 2 .*unclosed quote"),
        ("from,to\na,b\nfrom,to\nb,c", "line 3 repeats the header"),
        ("a;b;7\nb;c;1,234", "'1,234' on line 2.*--decimal"),
        ("a;b;7\nb;c;1.234", "'1.234' on line 2.*--decimal"),
        ("a;b;0.5\nb;c;0,5", "line 1 .* line 2"),
        ("gene,regulator\na,b\nb,c\nc,d\nd,e\ne,a", "line 1.*--header.*--no-header"),
        ("5 6\n0 1\n1 2\n2 3\n3 4\n4 0\n0 2", "line 1.*counts the nodes.*--header"),
        ("ann likes bob\nbob likes cy", "--columns 0 2.*--columns 0 1"),
        ("a,b,\n" * 250 + "b,c,5", "line 1 has the weight ''"),
        ("a;b;0,5\n" * 250 + "b;c;0.5", "line 251 .* line 1 "),
        ("0 1.5 2 0\n1.5 0 0 2\n2 0 0 3\n0 2 3 0\n1 1 1 1", "5 rows and 4 columns"),
        (",a,b\na,0,1\nb,1,0\nTotal,1,1", "3 rows and 2 columns"),
        ("ann,0.5\nbob,0.25", "fractions, not nodes"),
        ("2 2 5\n1 3 3\n2 0 4", "--layout matrix.*--layout edges"),
        ("0 1 1\n1 0 0\n1 0 0\n0 1 1", "square, but this has 4 rows and 3 columns"),
        (",a,b,c\na,0,1,0\nb,1,0,NA\nc,0,1,0", "line 3 has 'NA' in the column of 'c'"),
        (",a,b,c\na,0,1,0\nb,1,0\nc,0,1,0", "line 3 has 3 values"),
        (",a,b\nc,0,1\nd,1,0", "row 'c' has no column.*column 'a' no row"),
        (",a,a\na,0,1\na,1,0", "both named 'a'"),
        ("a,b\n東京,大阪、京都".encode("shift-jis"), "--encoding"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\1\0", "not text"),
        (gzip.compress(b"a b\n" * 50)[:-9], "gzip file is damaged"),
        ('{"nodes": [], "links": []}', "JSON"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(read, text, message):
    with pytest.raises(ValueError, match=f"graph.txt: .*{message}") as caught:
        read(text)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("row", [2**17, 2**18])
def test_a_long_row_is_found_where_pandas_starts_a_new_chunk(read, row):
    with pytest.raises(ValueError, match=f"line {row + 1} has 5 values"):
        read("1,2\n" * row + "1,2,3,4,5\n1,2\n")


@pytest.mark.parametrize(
    "options",
    [
        {"header": 0},
        {"directed": "yes"},
        {"layout": "list"},
        {"columns": "ab"},
        {"columns": (0, 0)},
        {"columns": (0, 9)},
        {"weight": True},
        {"weight": "cost"},
        {"separator": "::"},
        {"encoding": "klingon"},
        {"sheet": "Edges"},
    ],
)
def test_a_bad_option_is_refused(read, options):
    with pytest.raises(ValueError, match=f"{next(iter(options))}|column"):
        read(CLEAN, **options)


@pytest.mark.parametrize("n", [3, 4, 7])
@pytest.mark.parametrize(
    "names", [list("gfedcba"), range(1, 8), range(90, 20, -10), [f"V{i}" for i in range(1, 8)]]
)
@pytest.mark.parametrize(
    "style",
    [
        {},
        {"index": False},
        {"index": False, "header": False},
        {"header": False},
        {"index_label": "node"},
        {"index_label": False, "sep": " "},
        {"sep": ";", "decimal": ","},
        {"sep": "\t", "lineterminator": "\t\r\n"},
    ],
)
def test_a_matrix_with_or_without_names(read, n, names, style):
    values = np.random.default_rng(n).integers(0, 9, (n, n)) / 4 * (1 - np.eye(n))
    text = pd.DataFrame(values, names[:n], names[:n]).to_csv(**style)
    bare = style.get("index") is style.get("header") is False
    for content in (text, "Survey\n\n" + text):
        graph = read(content)
        assert graph.nodes == list(map(str, range(n) if bare else names[:n]))
        assert np.array_equal(graph.adjacency.toarray(), values)
        assert graph.directed


@pytest.mark.parametrize(
    ("text", "directed", "expected"),
    [
        ("0 1 1\n1 0 0\n1 0 0", False, "0-1 0-2"),
        ("1 .3 .2\n.3 1 .5\n.2 .5 1", False, "0-1=.3 0-2=.2 1-2=.5"),
        (",a,b,c\nc,3,0,-\na,-,2,3\nb,2,-,0", False, "a-b=2 a-c=3"),
        (",a,b,c\na,,2,3\nb,,,0\nc,,,", False, "a-b=2 a-c=3"),
        (",a,b,c\na,NA,NA,NA\nb,2,NA,NA\nc,3,0,NA", False, "a-b=2 a-c=3"),
        (",Sa\u0303o,b\nb,2,0\nSão,0,2", False, "Sa\u0303o-b=2"),
        (",a,b,c\na,,1,\nb,,,1\nc,1,,", True, "a-b b-c c-a"),
        (",a,b,c\na,0,2,3\nb,0,0,0\nc,0,0,0", True, "a-b=2 a-c=3"),
        (",a,b\na,inf,0.5\nb,0.5,inf", False, "a-b=0.5"),
        ('"","X7","a.b"\n"7",0,1\n"a b",0,0', True, None),
        (",a,b,c\na,0,0.50000001,0\nb,0.5,0,0\nc,0,0,0", False, "a-b=0.50000001"),
        (
            ",a,b\na,0,1000000000.5\nb,1000000000.25,0",
            True,
            "a-b=1000000000.5 b-a=1000000000.25",
        ),
    ],
)
def test_matrices_as_people_fill_them_in(read, text, directed, expected):
    graph = read(text)
    assert graph.directed == directed
    assert edges(graph) == (spelled(expected) if expected else {("7", "a b"): 1})


LONG = {
    "attributes": [f"u{i},u{i + 250},{'AB'[i % 2]},{'AB'[i % 3 % 2]}" for i in range(300)],
    "twins": ["BRCA1,BRCA2", *(f"g{i},g{i + 1}" for i in range(298)), "BRCA1,g0"],
    "wide": [f"{i} {i + 1} 2 0.5 0.1 3 4" for i in range(300)],
}


@pytest.mark.parametrize("name", LONG)
def test_no_guess_rests_on_which_rows_come_first(read, name):
    rows = LONG[name]
    expected = {tuple(sorted(row.replace(",", " ").split()[:2])) for row in rows}
    for order in (rows, rows[::-1], np.random.default_rng(0).permutation(rows)):
        assert set(edges(read("\n".join(order)))) == expected


def test_a_rare_lone_pair_on_the_first_line_is_queried(read):
    text = "x,y\np,q\n" + "".join(f"n{i},n{i + 1}\n" for i in range(50))
    with pytest.raises(ValueError, match="line 1.*--header"):
        read(text)
    assert [len(read(text, header=header).nodes) for header in (True, False)] == [53, 55]


def test_weights_keep_their_precision(read):
    weights = np.random.default_rng(0).lognormal(0, 9, 50)
    graph = read("".join(f"0 {i} {w!r}\n" for i, w in enumerate(weights.tolist(), 1)))
    np.testing.assert_allclose(graph.adjacency.toarray()[0, 1:], weights, rtol=1e-12)


def test_workbooks(tmp_path):
    path = tmp_path / "book.xlsx"
    listed = pd.Series(ROUTES).rename_axis(["From", "To"]).reset_index(name="Seats")
    square = nx.to_pandas_adjacency(
        nx.from_pandas_edgelist(listed, "From", "To", True), weight="Seats"
    )
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Weekly seats"]}).to_excel(
            book, sheet_name="Notes", index=False
        )
        listed.to_excel(book, sheet_name="Routes", index=False, startrow=2, startcol=1)
        square.to_excel(book, sheet_name="Square")
    assert edges(read_graph(path)) == edges(read_graph(path, sheet="Square")) == ROUTES
    assert "sheet 'Routes'" in read_graph(path).summary
    with pytest.raises(ValueError, match="Notes.*Routes.*Square"):
        read_graph(path, sheet="Missing")
    listed.assign(Seats=[1, 2, "many", 4, 5]).to_excel(path, index=False, startrow=2)
    with pytest.raises(ValueError, match="line 6 has the weight 'many'"):
        read_graph(path)


def test_a_formula_without_a_value_is_not_an_empty_cell(tmp_path):
    path = tmp_path / "book.xlsx"
    pd.DataFrame({"from": ["=1+1"], "to": ["b"], "weight": ["=2*3"]}).to_excel(
        path, index=False
    )
    assert read_graph(path, weight=False).nodes == ["=1+1", "b"]
    with pytest.raises(ValueError, match=r"line 2 has the weight '=2\*3'"):
        read_graph(path)


names = st.sampled_from(["7", "007", "n2", "n10", "NA", "São Paulo", "a,b", 'say "x"', "#tag"])
weights = st.sampled_from([0.1, 0.2, 0.3, 1e16, -1e16, 3.0])


@given(st.lists(st.tuples(names, names, weights), min_size=1, max_size=30), st.data())
def test_the_order_of_rows_changes_no_bit(read, rows, data):
    directed = data.draw(st.sampled_from([None, True, False]))
    first, second = (
        read(
            pd.DataFrame(order, columns=["from", "to", "w"]).to_csv(index=False),
            directed=directed,
        )
        for order in (rows, data.draw(st.permutations(rows)))
    )
    assert set(first.nodes) == {name for row in rows for name in row[:2]}
    assert (first.nodes, first.directed) == (second.nodes, second.directed)
    assert np.array_equal(first.adjacency.toarray(), second.adjacency.toarray())


@given(st.lists(st.tuples(names, names, st.integers(2, 9)), min_size=1, max_size=30))
def test_arcs_agree_with_a_networkx_multigraph(read, rows):
    text = pd.DataFrame(rows, columns=["from", "to", "w"]).to_csv(index=False)
    graph, reference = read(text, directed=True), nx.MultiDiGraph()
    reference.add_weighted_edges_from(rows)
    expected = nx.to_numpy_array(reference, graph.nodes)
    np.fill_diagonal(expected, 0)
    assert np.array_equal(graph.adjacency.toarray(), expected)


BODIES = {
    "numbers": ("{} {}\n", "7 x y z\n"),
    "names": ("n{},n{}\n", "a,b,c,d\n"),
    "digits under a word": ("0{},0{}\n", "a,\n"),
    "quoted": ('"n {}","n, {}"\n', '"a",""\n'),
    "weights": ("{};{};1,5\n", "3;4;heavy\n"),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("row", "fault"), BODIES.values(), ids=BODIES)
def test_a_body_in_many_parts_is_read_alike_and_a_fault_names_its_line(
    tmp_path, monkeypatch, row, fault
):
    pairs = [("a", "b")] * row.startswith("0") + [*nx.gnm_random_graph(90, 900, seed=0).edges]
    rows, path = [row.format(*pair) for pair in pairs], tmp_path / "edges.txt"
    path.write_text("".join(rows))
    whole = read_graph(path, header=False)
    monkeypatch.setattr(splitting, "_PART", 100)
    monkeypatch.setattr(splitting, "_WINDOW", 7)
    parts = read_graph(path, header=False)
    assert (parts.nodes, parts.summary) == (whole.nodes, whole.summary)
    assert (parts.adjacency != whole.adjacency).nnz == 0
    assert whole.adjacency.nnz == 2 * len(pairs)
    for line in range(700, 720):  # one of them is the first of a part
        path.write_text("".join([*rows[: line - 1], fault, *rows[line - 1 :]]))
        with pytest.raises(ValueError, match=f"line {line} "):
            read_graph(path, header=False)


def test_names_are_sorted_as_their_words_and_numbers_would_be():
    def key(name):
        parts = re.split("([0-9]+)", name)
        parts[1::2] = map(int, parts[1::2])
        return parts, name

    rng = np.random.default_rng(0)
    names = {"".join(rng.choice([*"0019ab é-"], rng.integers(6))) for _ in range(3000)}
    assert natural_order(list(names))[1] == sorted(names, key=key)


RING = [(i, (i + step) % 40) for i in range(40) for step in (1, 3, 7)]


def lines(row, top=""):
    return top + "".join(
        row.format(a, b, e + 1, e % 2, e % 3 // 2) + "\n" for e, (a, b) in enumerate(RING)
    )


AS_FOUND = {
    "R's default titles": (lines('"{2}","V{0}","V{1}"', '"","V1","V2"\n'), {}),
    "the same from write.table": (lines('"{2}" "V{0}" "V{1}"', '"V1" "V2"\n'), {}),
    "notes, and ; after every line": (
        lines(
            "V{0},V{1},2011;", "Deals;\nSee the notes; all rounded.\n;\nSeller,Buyer,Year;\n"
        ),
        {},
    ),
    "; after every name": (lines("V{0},V{1};", "source,target;\n"), {}),
    "titles behind #": (
        lines("{2}\t7\tV{0}\tV{1}", "#Record\tTaxon\tGene\tPartner\n"),
        {"columns": ("Gene", "Partner")},
    ),
    "titles behind # and a space": (
        lines("{2} V{0} V{1}", "# n gene partner\n"),
        {"columns": ("gene", "partner")},
    ),
    "constants and flags": (
        lines("7,3/2/01,V{0},V{1},{3},{4}", "room,date,send_col,receive_col,to_all,from_all\n"),
        {},
    ),
}


@pytest.mark.filterwarnings("ignore:every row is read as an edge")
@pytest.mark.parametrize(("text", "options"), AS_FOUND.values(), ids=AS_FOUND)
def test_tables_as_they_are_found(read, text, options):
    assert edges(read(text, **options)) == {
        tuple(sorted((f"V{a}", f"V{b}"))): 1 for a, b in RING
    }


def test_flags_that_pass_for_ends_come_with_the_real_ones(read):
    with pytest.warns(UserWarning, match=r"columns=\(1, 2\)"):
        read(lines("7,{0},{1},{3},{4}", "room,who,whom,to_all,from_all\n"))


@pytest.mark.parametrize("mark", ["NA", "NULL", "\\N"])
def test_a_bare_mark_among_quoted_names_is_no_node(read, mark):
    text = lines('"V{0}","V{1}"', '"from","to"\n') + f'"Solo",{mark}\n{mark},"V1"\n'
    with pytest.warns(UserWarning, match="read as missing, in 2 rows"):
        graph = read(text)
    assert (len(graph.nodes), graph.nodes[0], graph.adjacency.nnz) == (41, "Solo", 240)
    assert mark in read(text.replace(mark, f'"{mark}"')).nodes


@pytest.mark.parametrize("form", ["{},", "{:.18e},", "{} "])
def test_an_edge_index_saved_as_text_is_named(read, form):
    rows = np.random.default_rng(0).integers(500, size=(2, 8000))
    with pytest.raises(ValueError, match="edge_index"):
        read("".join("".join(map(form.format, row))[:-1] + "\n" for row in rows))


def test_a_serial_number_is_not_offered_as_a_weight(read):
    assert (
        "weight='"
        not in read(lines("V{0},V{1},{2},1{3}", "Source,Target,Row,Weight\n")).summary
    )


@pytest.mark.parametrize("gap", ["\t", " "])
def test_cytoscapes_sif(tmp_path, gap):
    (tmp_path / "net.sif").write_text("a pd b c\nb pp c\nalone\n".replace(" ", gap))
    graph = read_graph(tmp_path / "net.sif")
    assert (graph.nodes, edges(graph)) == (["a", "alone", "b", "c"], spelled("a-b a-c b-c"))
    assert "layer=1" in graph.summary


def test_the_summary_names_a_guessed_encoding(read):
    assert "Read as cp1252" in read(CLEAN.encode("cp1252")).summary
    assert "Read as utf-16" in read(CLEAN.encode("utf-16")).summary
    assert "Read as" not in read(CLEAN).summary


@pytest.mark.parametrize("twin", ["Fay.", "FAY", "\uff26ay"])
def test_names_that_differ_only_in_their_spelling_are_pointed_out(read, twin):
    with pytest.warns(UserWarning, match="are different nodes"):
        read(f"source,target\nFay,Gus\n{twin},Hal\n")

import csv

import pooch
import pytest
from sample_data import AIRPORTS, ROUTES

from srgw_book import load_openflights
from srgw_book.data.openflights import _CHECKSUMS


def load(folder, airports=AIRPORTS, routes=ROUTES):
    (folder / "airports.dat").write_bytes(airports)
    (folder / "routes.dat").write_bytes(routes)
    return load_openflights(folder)


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r")]
)
def test_rules_of_the_graph(tmp_path, encoding, newline):
    texts = AIRPORTS.decode(), ROUTES.decode().replace(",", ", ")
    flights = load(tmp_path, *(text.replace("\n", newline).encode(encoding) for text in texts))
    assert flights.nodes == list(flights.airports.index) == ["NAN", "SYD", "SZZ"]
    assert flights.adjacency.toarray().tolist() == [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
    assert not flights.directed
    assert flights.airports.loc["SZZ", "name"] == 'Goleniów, "Solidarność" Field'
    assert flights.airports.loc["NAN", ["latitude", "longitude"]].tolist() == [-17.8, 177.4]
    assert "2 with an unlisted airport, 1 from an airport to itself" in flights.summary


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"airports": b""}, "airports.dat is not a comma-separated OpenFlights table"),
        ({"airports": AIRPORTS.decode().encode("cp1250")}, "airports.dat .* not UTF-8"),
        ({"routes": ROUTES.replace(b",", b";")}, "routes.dat .* 1 comma-separated"),
        ({"routes": b"ZZ,1,AAA,0,BBB,0\n"}, "No route"),
        ({"airports": AIRPORTS.replace(b"UNS", b"SYD")}, "SYD to more than one"),
        ({"airports": AIRPORTS.replace(b"-17.8", b"south")}, "position .*south"),
        ({"airports": AIRPORTS.replace(b"-17.8", b"-178")}, "NAN a position off the globe"),
    ],
)
def test_bad_files_are_named(tmp_path, files, cause):
    with pytest.raises(ValueError, match=cause):
        load(tmp_path, **files)


def test_a_missing_file_is_named(tmp_path):
    (tmp_path / "airports.dat").write_bytes(AIRPORTS)
    with pytest.raises(FileNotFoundError, match="Fetch .*routes.dat"):
        load_openflights(tmp_path)


def test_real_network_against_plain_sets(real_data):
    folder = real_data / "openflights"
    assert {name: pooch.file_hash(folder / name) for name in _CHECKSUMS} == _CHECKSUMS
    airports, routes = (
        list(csv.reader((folder / name).read_text("utf-8").splitlines()))
        for name in ("airports.dat", "routes.dat")
    )
    codes = {row[4] for row in airports}
    pairs = {frozenset((row[2], row[4])) for row in routes}
    expected = {pair for pair in pairs if len(pair) == 2 and pair <= codes}

    flights = load_openflights(real_data)
    edges = zip(*flights.adjacency.nonzero(), strict=True)
    assert {frozenset((flights.nodes[i], flights.nodes[j])) for i, j in edges} == expected
    assert (len(flights.nodes), flights.adjacency.sum()) == (3257, 2 * 18930)
    assert flights.airports.loc["NAN", "country"] == "Fiji"

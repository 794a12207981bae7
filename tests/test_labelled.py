import re

import pooch
import pytest
from sample_data import GML

from srgw_book.data.labelled import _CHECKSUMS, LABELLED_NETWORKS, load_labelled


def load(folder, contents):
    (folder / "cora").mkdir()
    (folder / "cora" / "cora.gml").write_bytes(contents)
    return load_labelled("cora", folder)


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r")]
)
def test_arcs_weights_and_loops_become_plain_edges(tmp_path, encoding, newline):
    network = load(tmp_path, GML.decode().replace("\n", newline).encode(encoding))
    assert network.nodes == [7, 3, 5]
    assert network.groups.tolist() == ["b", "a", "b"]
    assert network.adjacency.toarray().tolist() == [[0, 1, 0], [1, 0, 1], [0, 1, 0]]


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        (b"", "not a GML graph"),
        (GML[:60], "not a GML graph"),
        (GML.replace(b'gt "a"', b""), "does not give every node a group"),
    ],
)
def test_bad_files_are_named(tmp_path, contents, cause):
    with pytest.raises(ValueError, match=f"cora.gml .*{cause}"):
        load(tmp_path, contents)


def test_a_missing_file_or_network_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="Fetch .*/cora/cora.gml"):
        load_labelled("cora", tmp_path)
    with pytest.raises(ValueError, match="choose from karate, dolphins"):
        load_labelled("kora", tmp_path)


def test_real_files_match_their_checksums_and_a_plain_reading(real_data):
    texts = {}
    for name, file in LABELLED_NETWORKS.items():
        assert pooch.file_hash(real_data / "labelled" / file) == _CHECKSUMS[file]
        texts[name] = (real_data / "labelled" / file).read_text("utf-8")
    ends = re.findall(r"source (\d+)\s+target (\d+)", texts["football"])
    network = load_labelled("football", real_data)
    edges = zip(*network.adjacency.nonzero(), strict=True)
    found = {frozenset((network.nodes[i], network.nodes[j])) for i, j in edges}
    assert found == {frozenset(map(int, pair)) for pair in ends}
    assert network.groups.tolist() == re.findall(r'gt "?([^"\n]+)', texts["football"])

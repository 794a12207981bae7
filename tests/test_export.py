"""What goes to Gephi and comes back, and the node table of the command."""

import os
from pathlib import Path

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from test_node_data import FEW, TEAMS, graph

from srgw_book import BlockModel, communities, fit, read_graph
from srgw_book.front.cli import main


@pytest.fixture
def srgw(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    nx.to_pandas_edgelist(graph()).to_csv("e.csv", index=False)

    def run(arguments, **table):
        pd.DataFrame(table).to_csv("n.csv", index=False)
        assert main(arguments.split()) == 0
        return capsys.readouterr()

    return run


def written(G, path):
    nx.write_graphml(G, path / "g.graphml")
    return nx.read_graphml(path / "g.graphml", node_type=int)


def test_attributes_that_graphml_cannot_hold(tmp_path):
    G = graph()
    G.nodes[0].update(place=np.array([1, 2]), tags=["a"], age=None, flag=np.True_)
    G.edges[next(iter(G.edges))]["years"] = (1990, 1991)
    model = communities(G)
    with pytest.warns(UserWarning, match="'age', 'flag', 'place', 'tags', 'years'.*plain=True"):
        assert model.to_networkx(G).nodes[0]["tags"] == ["a"]
    node = written(model.to_networkx(G, plain=True), tmp_path).nodes[0]
    assert (node["place"], node["tags"], node["flag"], "age" in node) == (
        "[1, 2]",
        "['a']",
        True,
        False,
    )


def test_an_attribute_that_igraph_has_for_some_vertices(tmp_path):
    G = igraph.Graph(120, list(graph().edges))
    G.vs[:15]["team"] = list(FEW.values())
    back = written(communities(G, known="team").to_networkx(G), tmp_path)
    assert nx.get_node_attributes(back, "team") == FEW


def test_layers_keep_their_names_and_stay_apart(srgw):
    edges = pd.read_csv("e.csv")
    edges = pd.concat(
        [edges.assign(layer="for", weight=1), edges.assign(layer="against", weight=-1)]
    )
    *_, data = next(iter(fit(edges, 3).to_networkx(edges).edges(data=True)))
    assert data == {"layer_0": -1, "layer_1": 1, "against": -1, "for": 1}
    edges.to_csv("e.csv", index=False)
    srgw("fit e.csv -k 3 --out r")
    text = Path("r/blocks.graphml").read_text()
    assert text.count(' label="for"') == text.count(' label="against"') == len(edges) / 2
    assert read_graph("r/blocks.graphml").layers == ["against", "for"]
    assert nx.read_graphml("r/blocks.graphml").number_of_edges() == len(edges)


@pytest.mark.parametrize("prefix", ["", "g"])
def test_two_sides_come_back(srgw, prefix):
    Path("e.csv").write_text(
        "source,target\n" + "".join(f"{i},{prefix}{j}\n" for i, j in graph().edges)
    )
    srgw("fit e.csv --bipartite -k 4 --out r")
    given = read_graph("e.csv", bipartite=True)
    back = read_graph("r/blocks.graphml")
    assert (back.nodes, back.n_rows) == (given.nodes, given.n_rows)
    assert (back.adjacency != given.adjacency).nnz == 0
    nx.write_graphml(fit(given, 4).to_networkx(given), "own.graphml")
    assert read_graph("own.graphml").n_rows == given.n_rows


def test_dollars_stay_text_in_every_picture(srgw):
    bands = [f"$2_to_${team}" for team in FEW.values()]
    out = srgw("fit e.csv --nodes n.csv --known band --out r", id=list(FEW), band=bands)
    assert not out.err
    assert len(list(Path("r").glob("*.png"))) == 3


def test_a_failed_picture_costs_nothing_else(srgw, monkeypatch):
    srgw("fit e.csv --out r")
    monkeypatch.setattr(BlockModel, "plot", lambda *_, **__: 1 / 0)
    assert "Could not draw blocks.png" in srgw("fit e.csv --out r --force").err
    assert {"blocks.csv", "model.npz", "block_tree.png"} <= set(os.listdir("r"))
    assert not Path("r/blocks.png").exists()


def test_the_command_warns_of_rows_counted_from_one(srgw):
    assert (
        "numbered from 1" in srgw("fit e.csv --nodes n.csv", id=range(1, 121), team=TEAMS).err
    )


def test_a_second_id_is_no_feature(srgw):
    ids = np.random.default_rng(0).choice(10**6, 120, replace=False)
    out = srgw("fit e.csv --nodes n.csv", id=range(120), team=TEAMS, archive_id=ids).out
    assert "Did not use 'archive_id'" in out


def test_a_first_row_that_looks_like_data(srgw):
    table = {"500": range(120), "red": TEAMS}
    assert "is taken as the header" in srgw("fit e.csv --nodes n.csv", **table).err


def test_people_with_no_edge_can_be_kept(srgw):
    table = {"id": [*range(120), "new"], "team": [*TEAMS, TEAMS[0]]}
    assert "--keep-nodes" in srgw("fit e.csv --nodes n.csv", **table).err
    srgw("fit e.csv --communities --nodes n.csv --keep-nodes --out r", **table)
    blocks = pd.read_csv("r/blocks.csv", index_col="node").block
    assert (len(blocks), blocks["new"]) == (121, blocks["0"])

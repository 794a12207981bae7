"""Node tables, known labels and later graphs: the right rows, or a word on why not."""

import warnings
from types import SimpleNamespace

import anndata
import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import torch
from graphs import same_partition, symmetric

from srgw_book import communities, description_length, fit, fit_many, load, read_graph, track
from srgw_book.graphs.guards import TooLargeError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
Z = np.random.default_rng(0).permutation(120) % 3
A = symmetric(
    np.random.default_rng(1).random((120, 120)) < np.where(Z[:, None] == Z, 0.35, 0.02)
)
TEAMS = np.array(["red", "green", "blue"])[Z]
FEW = dict(enumerate(TEAMS[:15].tolist()))


def graph(*others):
    return nx.disjoint_union_all([nx.from_numpy_array(A, edge_attr=None), *others])


def names(model):
    return np.array(model.block_names, object)[model.labels].tolist()


@pytest.mark.parametrize("argument", ["known", "features"])
@pytest.mark.parametrize(("nodes", "rows"), [(0, 1), (1, 0)])
def test_rows_that_are_counted_from_elsewhere(argument, nodes, rows):
    G = nx.relabel_nodes(graph(), lambda i: str(i + nodes))
    table = pd.Series(TEAMS, list(range(rows, 120 + rows)))
    with warnings.catch_warnings(record=True, action="always") as caught:
        communities(G, **{argument: table})
    assert any(f"seem to be numbered from {rows}" in str(each.message) for each in caught)
    assert same_partition(communities(G, **{argument: table.set_axis(list(G))}).labels, Z)


@pytest.mark.parametrize("argument", ["known", "features", "covariates"])
def test_an_array_for_numbered_nodes_in_another_order(argument):
    order, shuffled = np.random.default_rng(0).permutation(120), nx.Graph()
    shuffled.add_nodes_from(order.tolist())
    shuffled.add_edges_from(graph().edges)
    with pytest.warns(UserWarning, match="graph's own order"):
        by_position = communities(shuffled, **{argument: TEAMS[order]})
    by_name = communities(shuffled, **{argument: pd.Series(TEAMS)})
    assert by_position.labels.tolist() == by_name.labels.tolist()


def test_names_that_a_spreadsheet_has_changed_match_as_in_the_command():
    G = nx.relabel_nodes(graph(), lambda i: f"{i:03}")
    with pytest.warns(UserWarning, match="matched only as numbers"):
        assert names(communities(G, known={float(i): FEW[i] for i in FEW})) == TEAMS.tolist()


@pytest.mark.parametrize("mark", ["-1", "nan", "Unknown", "NA", "unassigned", "?", "", " "])
@pytest.mark.parametrize("holder", [np.array, list, lambda x: pd.Series(x, dtype="category")])
def test_a_mark_for_not_known_is_no_block(mark, holder):
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = communities(A, known=holder([*FEW.values(), *[mark] * 105]))
    assert names(model) == TEAMS.tolist()
    assert ["not known" in str(each.message) for each in caught] == [True] * bool(mark.strip())


def test_a_mark_is_a_block_where_the_unknown_are_left_out():
    with pytest.warns(UserWarning, match="'NA' in known for a block"):
        model = communities(A, known={i: team.replace("red", "NA") for i, team in FEW.items()})
    assert sorted(model.block_names) == ["NA", "blue", "green"]


@pytest.mark.parametrize("kind", [int, str])
def test_a_block_that_is_found_takes_no_known_name(kind):
    model = communities(A, known={i: kind(Z[i] + 1) for i in range(40) if Z[i] < 2})
    assert model.block_names == [kind(1), kind(2), "block 2"]


def test_blocks_as_sets_or_as_a_clustering():
    sets = [set(np.flatnonzero(Z == a).tolist()) for a in range(3)]
    clustering = igraph.VertexClustering(igraph.Graph(120), Z.tolist())
    for blocks in sets, clustering:
        assert fit(graph(), 3, init=blocks).labels.tolist() == Z.tolist()
        assert description_length(graph(), blocks) == description_length(graph(), Z)
    assert names(communities(graph(), known=[set(sorted(s)[:4]) for s in sets])) == Z.tolist()
    with pytest.raises(ValueError, match="overlap"):
        fit(graph(), 3, init=[*sets[:2], sets[2] | sets[0]])


@pytest.mark.parametrize("method", [communities, fit])
def test_components_with_no_known_node_take_no_name(method):
    G = graph(nx.complete_graph(9), nx.empty_graph(3))
    model = method(G, known=FEW)
    assert names(model)[:120] == TEAMS.tolist()
    assert not set(names(model)[120:]) & set(TEAMS)
    crowded = method(G, 3, known=FEW)
    assert "no path to a known one" in crowded.advice
    assert crowded.memberships(G)[120:].max() < 0.5


def test_isolated_nodes_are_placed_by_features_only_if_they_have_some():
    table = pd.DataFrame({"team": [*TEAMS, "red", *[None] * 9]})
    model = communities(graph(nx.empty_graph(10)), features=table)
    assert model.unattached
    assert model.labels[120] == model.labels[Z.argmin()]
    assert model.labels[121:].tolist() == [3] * 9


@pytest.mark.parametrize("known", [None, FEW])
def test_a_new_component_belongs_to_no_old_block(known, tmp_path):
    model, G = communities(graph(), known=known), graph(nx.complete_graph(5))
    later = model.transform(G)
    assert (later.k, later.unattached) == (4, True)
    assert later.labels.tolist() == [*model.labels, *[3] * 5]
    assert later.memberships(G)[120:, 3].tolist() == [1] * 5
    later.save(tmp_path / "later.npz")
    assert load(tmp_path / "later.npz").transform(G).labels.tolist() == later.labels.tolist()
    assert "only a guess" in fit(graph(), 3).transform(G).advice


@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize("count", [1, 30])
def test_new_rows_need_only_the_old_columns(corrected, count):
    alike = (np.arange(90) % 3)[:, None] == np.arange(60) % 3
    counts = np.random.default_rng(0).poisson(np.where(alike, 0.9, 0.05))
    table = pd.DataFrame(counts).rename(index="d{}".format, columns="w{}".format)
    model = fit(table[:60], bipartite=True, degree_corrected=corrected)
    later = model.transform(table[60 : 60 + count].iloc[:, ::-1])
    assert later.labels.tolist() == [*model.labels[:count], *model.labels[:59:-1]]
    documents = model.transform(table[:60].set_axis([f"v{j}" for j in range(60)], axis=1))
    assert documents.labels.tolist() == model.labels.tolist()


@pytest.mark.parametrize(
    "holder",
    [
        np.array,
        sp.csr_array,
        lambda E: igraph.Graph.Adjacency(E.astype(int).tolist(), "undirected"),
    ],
)
def test_a_smaller_graph_without_names_is_matched_by_position(holder):
    model = communities(holder(A))
    with pytest.warns(UserWarning, match="by position"):
        model.transform(holder(A[3:, 3:]))
    assert "moved: 0" in communities(graph()).transform(graph().subgraph(range(3, 120))).advice


@pytest.mark.parametrize("method", [communities, fit])
def test_blocks_that_no_longer_fit(method):
    def planted(k, inside, between, seed=1):
        return nx.planted_partition_graph(k, 120 // k, inside, between, seed=seed)

    model = method(planted(2, 0.5, 0.02, seed=0))
    assert "no longer" not in model.transform(planted(2, 0.3, 0.05)).advice
    for later in planted(4, 0.8, 0.01), planted(3, 0.5, 0.02):
        assert "no longer" in model.transform(later).advice


def cells():
    obs = pd.DataFrame({"type": pd.Categorical(TEAMS)}, [f"cell{i}" for i in range(120)])
    obs["some"] = obs.type.where(np.arange(120) < 15)
    return anndata.AnnData(np.zeros((120, 2)), obs, obsp={"connectivities": sp.csr_matrix(A)})


def test_anndata_gives_its_neighbours_names_and_columns():
    data = cells()
    model = communities(data, known="some")
    assert (model.nodes, names(model)) == (list(data.obs_names), TEAMS.tolist())
    assert same_partition(fit(data, features="type").labels, Z)
    assert model.memberships(data).shape == (120, 3)
    assert model.transform(data[::2]).labels.tolist() == model.labels[::2].tolist()
    with pytest.raises(ValueError, match="obs has no column 'kind'"):
        fit(data, known="kind")
    data.obsp["nearest"] = data.obsp.pop("connectivities")
    with pytest.raises(ValueError, match=r"obsp has no 'connectivities', only \['nearest'\]"):
        fit(data)
    assert same_partition(fit(data, weight="nearest").labels, Z)


class Endless:
    def __len__(self):
        return 120

    def __getitem__(self, i):
        pytest.fail("it was taken apart")


@pytest.mark.parametrize(
    "argument", ["graph", "features", "known", "init", "unobserved", "covariates"]
)
def test_an_unknown_object_is_refused_whole(argument):
    with pytest.raises(ValueError, match="Endless|known must be"):
        fit(**{"graph": A, argument: Endless()})


@pytest.mark.parametrize("call", [fit_many, track])
@pytest.mark.parametrize("make", [Endless, cells, lambda: [Endless()]])
def test_nor_is_it_taken_for_several_graphs(call, make):
    with pytest.raises(ValueError, match="Endless|AnnData"):
        call(make())


@pytest.mark.parametrize("once", [False, True])
def test_an_edge_index_states_its_number_of_nodes(once):
    ends = torch.tensor(np.array((np.triu(A) if once else A).nonzero()))
    model = communities(SimpleNamespace(edge_index=ends, num_nodes=123))
    assert not model.directed
    assert same_partition(model.labels, [*Z, 3, 3, 3])
    with pytest.raises(ValueError, match="from 0 to 99"):
        fit(SimpleNamespace(edge_index=ends, num_nodes=100))


def test_a_graph_from_a_file_gains_the_nodes_that_have_no_edge(tmp_path):
    (tmp_path / "edges.csv").write_text("source,target\na,b\nb,c\n")
    grown = read_graph(tmp_path / "edges.csv").with_nodes(["c", "d", "d"])
    assert grown.nodes == [*"abcd"]
    assert grown.adjacency.sum(1).tolist() == [1, 2, 1, 0]


def test_more_known_blocks_than_memory_allows_are_refused():
    n = 10**6
    ring = sp.eye_array(n, k=1, format="csr") + sp.eye_array(n, k=-1, format="csr")
    with pytest.raises(TooLargeError, match="100,000 known blocks"):
        communities(ring, known=np.arange(n) // 10)

"""Coarser models, the tree that they are cut from, and copies of the graph that hold them."""

import io
import itertools
import os
import tracemalloc

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from example_models import barycenter, block_model, corrected_model, two_mode_model
from scipy import sparse
from scipy.cluster.hierarchy import cut_tree, is_monotonic, is_valid_linkage
from scipy.special import xlogy
from sklearn.metrics import adjusted_mutual_info_score

from srgw_book import communities, fit, load
from srgw_book.data.labelled import LABELLED_NETWORKS, load_labelled

needs_data = pytest.mark.skipif("SRGW_DATA" not in os.environ, reason="needs SRGW_DATA")


def lies_in(fine, coarse):
    return len(set(zip(fine, coarse, strict=True))) == len(set(fine))


def same_partition(a, b):
    return lies_in(a, b) and lies_in(b, a)


def planted(layers=(), directed=False, counts=False):
    rng = np.random.default_rng(0)
    z = np.arange(60) % 5
    means = (0.15 + 0.6 * np.eye(5))[z][:, z].reshape(60, 60, *[1] * len(layers))
    shape = (60, 60, *layers)
    E = rng.poisson(4 * means, shape) if counts else rng.random(shape) < means
    E = (E.T * np.tri(60, k=-1)).T
    return E + E.swapaxes(0, 1) * (rng.random(shape) < 0.7 if directed else 1)


CASES = {
    "plain": (planted(), {}),
    "signed": (planted(counts=True) - planted(), {}),
    "bernoulli": (planted(), {"loss": "bernoulli"}),
    "directed counts": (planted(directed=True, counts=True), {"loss": "poisson"}),
    "layers": (planted((2,), counts=True), {}),
    "corrected": (planted(), {"degree_corrected": True}),
    "corrected layers": (planted((2,), directed=True), {"degree_corrected": True}),
    "corrected squares": (planted(counts=True), {"degree_corrected": True, "loss": "squared"}),
    "two-mode": (planted()[:25], {"bipartite": True}),
    "corrected two-mode": (planted()[:25], {"bipartite": True, "degree_corrected": True}),
}


def from_the_graph(E, model):
    """B, the noise, the propensities and the loss, by their definitions."""
    n, z = len(model.labels), model.labels
    counted = 1 - np.eye(n)
    if model.n_rows:
        E = np.pad(E, [(0, n - len(E)), (len(E), 0)])
        is_row = np.arange(n) < model.n_rows
        E, counted = E + E.T, 1.0 * (is_row[:, None] != is_row)
    E, Z = E.reshape(n, n, -1).transpose(2, 0, 1), np.eye(model.k)[z]
    B = Z.T @ E @ Z / (Z.T @ counted @ Z).clip(1)
    noise = np.sqrt(((E - Z @ B @ Z.T) ** 2 * counted).sum((1, 2)) / counted.sum())
    masses = np.ones((2, n))
    if model.degree_corrected:
        masses = np.array([E.sum((0, 2)), E.sum((0, 1))]) * n / E.sum()
    elif model.loss_name == "squared" and not model.n_rows:
        counted = np.ones((n, n))
    W = np.outer(*masses) * counted
    rates = Z @ (Z.T @ E @ Z / (Z.T @ W @ Z).clip(1e-9)) @ Z.T
    e = E / W.clip(1e-9)
    losses = {
        "squared": lambda: (e - rates) ** 2,
        "poisson": lambda: xlogy(e, e) - xlogy(e, rates) - e + rates,
        "bernoulli": lambda: -xlogy(e, rates) - xlogy(1 - e, 1 - rates),
    }
    propensities = masses / (masses @ Z / Z.sum(0))[:, z]
    return B, noise, propensities, (W * losses[model.loss_name]()).sum() / n**2


@pytest.mark.parametrize("case", CASES)
def test_every_level_is_what_the_graph_gives_for_its_labels(case, tmp_path):
    E, options = CASES[case]
    fitted = fit(E, 6, **options)
    fitted._replace(B=fitted.sparse_B).save(tmp_path / "model.npz")
    finer, loaded = fitted, load(tmp_path / "model.npz")
    for k in range(fitted.k, bool(fitted.n_rows), -1):
        model = fitted.coarsen(k)
        B, noise, propensities, loss = from_the_graph(E, model)
        assert model.k == k
        assert lies_in(finer.labels, model.labels)
        if np.bincount(model.labels).min() > 1:  # a lone node has no mean within
            np.testing.assert_allclose(np.atleast_3d(model.B), B.transpose(1, 2, 0), atol=1e-6)
        np.testing.assert_allclose(model.noise.ravel(), noise, rtol=1e-4)
        np.testing.assert_allclose(
            model.propensities, propensities.T if model.directed else propensities[0], rtol=1e-5
        )
        assert model.loss == pytest.approx(loss, rel=1e-4)
        np.testing.assert_array_equal(loaded.coarsen(k).B, model.B)
        model.save(tmp_path / "level.npz")
        finer = model
    assert finer.coupling.argmax(1).tolist() == finer.labels.tolist()


def test_the_loss_of_merged_communities_is_that_of_a_fit():
    E = planted()
    one = communities(E, 5)._replace(assortative=True).coarsen(1)
    assert one.loss == pytest.approx(communities(E, 1).loss, rel=1e-3)


def hierarchy(shape, strengths, seed, sizes=(25, 160)):
    """A model of blocks in families in camps, with the noise of a sample."""
    rng, k = np.random.default_rng(seed), np.prod(shape)
    block = rng.permutation(k)
    family, camp = block // shape[2], block // (shape[1] * shape[2])
    z = np.repeat(np.arange(k), n := rng.integers(*sizes, k))
    S = sparse.csr_array((k, k))
    for group, edges in zip([block, family, camp, 0 * block], strengths, strict=True):
        listed = np.argsort(group[z], kind="stable")
        starts = np.searchsorted(group[z][listed], np.arange(group.max() + 2))
        a = rng.choice(z, int(edges * len(z) / 2))
        b = z[listed[rng.integers(starts[group[a]], starts[group[a] + 1])]]
        S += sparse.csr_array((np.ones(len(a)), (a, b)), (k, k))
    per_node = sparse.diags_array(1 / n)
    model = corrected_model()._replace(
        B=per_node @ (S + S.T) @ per_node,
        labels=z,
        nodes=list(range(len(z))),
        propensities=np.ones(len(z)),
        coupling=sparse.csr_array((len(z), k)),
    )
    return model, family[z], camp[z]


@pytest.mark.parametrize("shape", [(2, 2, 3), (2, 3, 8)])
@pytest.mark.parametrize("strengths", [(10, 5, 2, 1), (12, 2, 0.6, 0.3)])
@pytest.mark.parametrize("corrected", [True, False])
def test_a_hierarchy_of_unequal_blocks_is_found_at_every_level(shape, strengths, corrected):
    model, *levels = hierarchy(shape, strengths, seed=0)
    model = model._replace(degree_corrected=corrected)
    for truth in levels:
        assert same_partition(model.coarsen(truth.max() + 1).labels, truth)


def test_levels_stand_out_only_where_they_were_planted():
    assert sorted(hierarchy((2, 2, 3), (10, 5, 2, 1), 0, (50, 70))[0]._tree.levels) == [2, 4]
    assert hierarchy((2, 2, 4), (10, 0, 0, 5), 0, (50, 70))[0]._tree.levels == []


def test_thousands_of_blocks_cost_their_links_but_not_their_pairs():
    model, family, camp = hierarchy((2, 100, 40), (10, 6, 2, 0.5), seed=0, sizes=(10, 20))
    tracemalloc.start()
    families, camps = model.coarsen(200), model.coarsen(2)
    model.coarsen(model.k - 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * model.k**2 / 3
    assert same_partition(families.labels, family)
    assert same_partition(camps.labels, camp)


@pytest.mark.parametrize(
    "model",
    [
        block_model([[0.5]], [0]),
        block_model(np.zeros((5, 5)), range(5), degree_corrected=True),
        block_model(np.eye(60), range(60)),
        block_model(np.eye(4), [0, 0, 3, 3, 3]),
        block_model(np.ones((3, 3, 2)), [0, 1, 2, 2, 1], unattached=True),
        two_mode_model(),
        barycenter(),
    ],
    ids=["one", "no edges", "ties", "empty blocks", "unattached", "two-mode", "barycenter"],
)
def test_the_tree_is_one_that_scipy_reads(model):
    tree = model._tree
    assert sorted(tree.order) == list(range(model.k))
    if model.k > 1:
        assert is_valid_linkage(tree.linkage)
        assert is_monotonic(tree.linkage)
        steps = np.arange(model.k - 1)  # in place of heights, which may tie
        cuts = cut_tree(np.column_stack([tree.linkage[:, :2], steps, tree.linkage[:, 3]]))
        assert all(same_partition(cuts[:, t], tree.cut(model.k - t)) for t in range(model.k))
    if model._kind == "BlockModel":
        assert np.isfinite(model.coarsen(tree.least).B).all()


def test_the_unattached_block_stays_apart_and_uncounted():
    B = np.pad(0.1 + 0.5 * np.eye(3), (0, 1))
    model = block_model(B, [0, 0, 1, 1, 2, 2, 3, 3, 3, 3, 3], unattached=True)
    assert model.coarsen(1).labels.tolist() == [0] * 6 + [1] * 5
    assert "1 (unattached)" in repr(model.coarsen(1))
    assert model.coarsen(3) is model.coarsen(4) is model


def test_levels_that_do_not_exist_are_refused():
    for k, message in [(0, "at least 1"), (2.0, "integer"), (6, "at most 5"), (1, "each side")]:
        with pytest.raises(ValueError, match=message):
            two_mode_model().coarsen(k)


@needs_data
def test_two_blocks_of_the_blogs_are_the_camps():
    blogs = load_labelled("polblogs")
    model = fit(blogs, degree_corrected=True)
    assert model.k > 5
    assert adjusted_mutual_info_score(blogs.groups, model.coarsen(2).labels) > 0.65


@needs_data
def test_coarser_communities_are_as_good_as_a_fit_with_that_k():
    gains = []
    for network in map(load_labelled, list(LABELLED_NETWORKS)[::2]):
        k, model = len(set(network.groups)), communities(network)
        coarse, given = (
            adjusted_mutual_info_score(network.groups, each.labels)
            for each in (model.coarsen(min(k, model.k)), communities(network, k))
        )
        gains.append(coarse - given)
    assert np.mean(gains) > -0.02


def edges_of(graph):
    return {(u, v): weight for u, v, weight in graph.to_directed().edges(data="weight")}


def test_a_networkx_graph_is_copied_whole_and_matched_by_name():
    graph = nx.MultiDiGraph(title="kept")
    graph.add_nodes_from("edcba", block="mine")
    graph.add_edges_from([("a", "b", {"kind": "x"}), ("a", "b", {"kind": "y"})])
    copy = corrected_model(nodes=list("abcde")).to_networkx(graph)
    assert copy.nodes["b"] == {"block": 1, "original_block": "mine", "propensity": 1.75}
    assert graph.nodes["b"] == {"block": "mine"}
    again = nx.parse_graphml("".join(nx.generate_graphml(copy)))
    assert dict(again.nodes(data="block")) == dict(zip("abcde", [0, 1, 0, 0, 1], strict=True))
    assert [kind for *_, kind in again.edges(data="kind")] == ["x", "y"]
    assert again.graph["title"] == "kept"


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
def test_every_form_of_a_graph_gives_the_same_copy(kind):
    igraph = pytest.importorskip("igraph")
    graph = kind(nx.les_miserables_graph().edges(data=True))
    model, backwards = fit(graph, 3), list(graph)[::-1]
    forms = [
        nx.to_numpy_array(graph),
        nx.to_scipy_sparse_array(graph),
        nx.to_pandas_adjacency(graph, backwards),
        nx.to_pandas_edgelist(graph),
        igraph.Graph.from_networkx(graph, vertex_attr_hashable="name"),
    ]
    for form in forms:
        copy = model.to_networkx(form)
        assert (type(copy), edges_of(copy)) == (kind, edges_of(graph))
        assert dict(copy.nodes(data="block")) == dict(zip(graph, model.labels, strict=True))
        nx.write_graphml(copy, io.BytesIO())


def test_a_copy_keeps_sides_that_share_names_and_layers_apart():
    table = pd.DataFrame(np.eye(3, 4), list("abc"), list("baxy"))
    copy = two_mode_model().to_networkx(table)
    assert list(copy.edges) == [("a (0)", "b (3)"), ("b (1)", "a (4)"), ("c (2)", "x (5)")]
    assert copy.nodes["a (4)"] == {"block": 2, "side": "column", "bipartite": 1}
    E = planted((2,), counts=True)
    copy = fit(E, 2).to_networkx(E)
    for i, j in itertools.product(range(5), repeat=2):
        values = copy.get_edge_data(i, j, {})
        assert [values.get(f"layer_{layer}", 0) for layer in (0, 1)] == E[i, j].tolist()


def test_another_graph_is_refused():
    model = block_model(nodes=list("abcde"))
    with pytest.raises(ValueError, match="no node 'e'"):
        model.to_networkx(nx.path_graph("abcdx"))
    for other in (nx.path_graph("abcdef"), np.ones((6, 6))):
        with pytest.raises(ValueError, match="has 5 nodes"):
            model.to_networkx(other)

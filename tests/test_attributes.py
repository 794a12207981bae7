import json
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn.metrics import normalized_mutual_info_score as agreement
from test_device import check

from srgw_book import communities, fit, load
from srgw_book.estimation.attributed import Sources
from srgw_book.results.attributes import Attributes

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
N, K = 450, 3
Z = np.arange(N) % K
NAMES = [f"n{i}" for i in range(N)]


def planted(inside, between, z=Z, seed=0, directed=False):
    draws = np.random.default_rng(seed).random((len(z), len(z)))
    A = np.triu(draws < np.where(z[:, None] == z, inside, between), 1)
    lower = np.tril(draws < np.where(z[:, None] == z, inside, between), -1)
    return sp.csr_array(A + (lower if directed else A.T), dtype=float)


def numbers(z=Z, distance=1.6, idle=5, seed=1):
    rng = np.random.default_rng(seed)
    X = np.c_[distance * np.eye(K)[z], np.zeros((len(z), idle))]
    return (X + rng.normal(size=X.shape)) * 10.0 ** rng.integers(-4, 5, X.shape[1])


def words(z=Z, share=0.3, seed=2):
    rng = np.random.default_rng(seed)
    topics = share * rng.dirichlet(np.full(200, 0.1), K) + (1 - share) / 200
    return sp.csr_array(rng.multinomial(12, topics[z]))


def frame(z=Z, seed=3):
    rng = np.random.default_rng(seed)
    team = np.where(rng.random(len(z)) < 0.6, z, rng.integers(K, size=len(z)))
    table = pd.DataFrame(
        {"age": rng.normal(30 + 10 * z, 8), "team": np.array(["red", "green", "NA"])[team]},
        NAMES[: len(z)],
    )
    return table.mask(rng.random(table.shape) < 0.1)


def named(A, names=NAMES):
    graph = nx.from_scipy_sparse_array(A, edge_attribute="weight")
    return nx.relabel_nodes(graph, dict(enumerate(names)))


def some_known(count, z=Z):
    return np.where(np.arange(len(z)) < count, z, -1)


FAINT, CLEAR, AVOIDING = planted(0.024, 0.005), planted(0.08, 0.006), planted(0.003, 0.025)


@pytest.fixture(scope="module")
def model():
    return fit(named(FAINT), K, features=frame(), known={"n0": "b", "n1": "a", "n2": "c"})


@pytest.mark.parametrize("A", [FAINT, AVOIDING], ids=["attracting", "avoiding"])
@pytest.mark.parametrize("X", [numbers(), words()], ids=["numbers", "words"])
def test_two_sources_beat_either(A, X):
    with pytest.warns(UserWarning, match="features' own"):
        alone = fit(sp.csr_array((N, N)), K, features=X)
    better = max(agreement(Z, alone.labels), agreement(Z, fit(A, K).labels))
    assert agreement(Z, fit(A, K, features=X).labels) > better + 0.1


@pytest.mark.parametrize("method", [fit, communities])
def test_k_is_chosen(method):
    found = method(FAINT, features=words(share=0.5))
    assert found.k == K == found.criterion_path[found.criterion_path[:, 1].argmin(), 0]
    assert method(FAINT, features=words(share=0.5), k_max=2).k == 2


def test_noise_does_not_replace_blocks_that_show_only_with_k_given():
    A = planted(0.015, 0.0045, np.arange(600) % K)
    assert fit(A).k == 1
    with pytest.warns(UserWarning, match="not used"):
        model = fit(A, K, features=np.random.default_rng(0).normal(size=(600, 4)))
    assert np.array_equal(model.labels, fit(A, K).labels)


def test_communities_follow_features_where_blocks_avoid_themselves():
    assert agreement(Z, communities(AVOIDING, K, features=words(share=0.5)).labels) > 0.6


@pytest.mark.parametrize("X", [numbers(distance=0), words(np.arange(N) * K // N, 0.8)])
def test_unrelated_features_are_set_aside(X):
    with pytest.warns(UserWarning, match="were not used"):
        found = communities(CLEAR, K, features=X)
    assert np.array_equal(found.labels, communities(CLEAR, K).labels)
    assert "features 0%" in repr(found)


def test_structure_of_their_own_does_not_take_over():
    X = np.c_[numbers(idle=0), numbers(np.arange(N) * K // N, 6, 0, seed=5)]
    assert agreement(Z, fit(FAINT, K, features=X).labels) > 0.55


def test_edges_that_overstate_their_case_are_tempered():
    """The edges show their blocks clearly, but a third of the nodes are in another class."""
    rng = np.random.default_rng(0)
    classes = np.where(rng.random(N) < 0.5, Z, rng.integers(K, size=N))
    found = fit(CLEAR, K, features=numbers(classes, 3), known=some_known(90, classes))
    assert found.attributes.trust < 0.5
    assert (found.labels == classes).mean() > 0.9


def test_repeating_the_features_adds_no_evidence():
    X = numbers(idle=0)
    once, repeated = (fit(FAINT, K, features=each) for each in (X, np.tile(X, 8)))
    assert repeated.attributes.edge_share > once.attributes.edge_share / 3


def test_hubs_without_blocks_do_not_spoil_good_features():
    rng = np.random.default_rng(0)
    theta = rng.pareto(1.5, N) + 0.3
    A = np.triu(rng.random((N, N)) < np.outer(theta, theta) * 4 * N / theta.sum() ** 2, 1)
    with pytest.warns(UserWarning, match="features' own"):
        assert agreement(Z, fit(A | A.T, K, features=words(share=0.7)).labels) > 0.8


def test_the_form_and_units_of_features_do_not_matter():
    X, labels = words(), fit(FAINT, K, features=words()).labels
    for same in X.toarray(), pd.DataFrame(X.toarray()), X * 2.0 ** (np.arange(200) % 9 - 4):
        assert np.array_equal(fit(FAINT, K, features=same).labels, labels)


def test_rows_are_matched_by_name():
    graph, table = named(FAINT), frame()
    labels = fit(graph, K, features=table).labels
    shuffled = table.sample(frac=1, random_state=0)
    assert np.array_equal(fit(graph, K, features=shuffled).labels, labels)
    for column in table:
        nx.set_node_attributes(graph, table[column].dropna().to_dict(), column)
    assert np.array_equal(fit(graph, K, features=["age", "team"]).labels, labels)


def test_either_source_places_a_node_that_lacks_the_other():
    linked = (np.arange(N) >= 60).astype(float)
    A = sp.csr_array(CLEAR * linked * linked[:, None])
    table = pd.DataFrame(numbers(distance=5), NAMES).iloc[:-60]
    labels = communities(named(A), K, features=table).labels
    block_of = [np.bincount(labels[Z == a]).argmax() for a in range(K)]
    right = labels == np.array(block_of)[Z]
    assert min(right[:60].mean(), right[-60:].mean()) > 0.9


def kinds():
    rng, A = np.random.default_rng(0), FAINT.toarray()
    noise = np.triu(rng.normal(size=(N, N)), 1)
    weights = np.triu(rng.integers(1, 6, (N, N)), 1)
    return {
        "directed": (planted(0.012, 0.0025, directed=True), {}),
        "weighted": (sp.csr_array(A * (weights + weights.T)), {"degree_corrected": True}),
        "signed": (0.17 * (Z[:, None] == Z) + noise + noise.T, {}),
        "layers": (np.dstack([A, planted(0.01, 0.01, seed=4).toarray()]), {}),
        "two-mode": (planted(0.05, 0.008).toarray()[:225, 225:], {"bipartite": True}),
        "unobserved": (A, {"unobserved": planted(0.1, 0.1, seed=7) > 0}),
    }


@pytest.mark.parametrize("kind", kinds())
def test_every_kind_of_graph(kind):
    E, options = kinds()[kind]
    z = Z + K * (np.arange(N) >= 225) if kind == "two-mode" else Z
    k, X = z.max() + 1, numbers()
    found = fit(E, k, features=X, **options)
    assert agreement(z, found.labels) > 0.55
    later = found.transform(E, X, unobserved=options.get("unobserved"))
    assert (later.labels == found.labels).mean() > 0.98
    known = np.where(np.arange(N) % 25 < 3, z, -1)
    assert (fit(E, k, features=X, known=known, **options).labels == z).mean() > 0.8


@pytest.mark.parametrize("known", [None, some_known(9)])
def test_on_another_device(known):
    def call(E, device):
        return fit(
            E,
            K,
            features=numbers(Z[:90], 5),
            known=known if known is None else known[:90],
            device=device,
        )

    check(call, planted(0.5, 0.1, Z[:90]).toarray())


@pytest.mark.parametrize(
    ("features", "message"),
    [
        (np.ones((N - 1, 2)), "449 rows, but the graph has 450"),
        (frame().rename({"n1": "n0"}), "more than one row for 'n0'"),
        (frame().assign(age=np.inf), "'age' has infinite"),
        (sp.csr_array(np.full((N, 1), np.inf)), "infinite"),
        (frame().assign(name=NAMES), "'name' looks like an id"),
        (frame().assign(row=range(N)), "'row' looks like an id"),
        (frame().add_prefix("x", axis=0), "no row of features belongs to a node"),
        (frame().assign(age=1j), "complex"),
        (frame()[[]], "no columns"),
        (frame()[["age", "age"]], "more than one column"),
        (["height"], "no attribute 'height'"),
        (np.ones((N, 2, 2)), "a row for each node"),
    ],
)
def test_bad_features(features, message):
    with pytest.raises(ValueError, match=message):
        fit(named(FAINT), K, features=features)


def test_spare_rows_get_a_warning():
    with pytest.warns(UserWarning, match="1 rows of features name no node.*'n449'"):
        fit(named(FAINT[:-1, :-1]), K, features=frame())


def test_known_nodes_stay_even_against_the_edges():
    known = some_known(30)
    known[0] = 1
    labels = communities(CLEAR, K, known=known).labels
    assert np.array_equal(labels[:30], known[:30])
    assert (labels == Z).mean() > 0.97


@pytest.mark.parametrize("A", [FAINT, AVOIDING], ids=["attracting", "avoiding"])
def test_known_blocks_beat_label_propagation(A):
    graph, known = nx.from_scipy_sparse_array(A), some_known(60)
    nx.set_node_attributes(graph, dict(enumerate(Z[:60].tolist())), "label")
    spread = np.array(nx.node_classification.local_and_global_consistency(graph, 0.9))
    assert (fit(A, K, known=known).labels == Z).mean() > max((spread == Z).mean(), 0.6)


@pytest.mark.parametrize("k", [K, None])
def test_other_blocks_are_found_beside_known_ones(k):
    found = communities(named(CLEAR), k, known={"n0": "x", "n3": "x", "n1": "w"})
    assert found.block_names == ["w", "x", 2]
    assert (found.labels == np.array([1, 0, 2])[Z]).mean() > 0.97


@pytest.mark.parametrize(
    ("known", "message"),
    [
        (np.arange(N) % 5, "names 5 blocks"),
        (np.full(N, np.nan), "gives no node"),
        ([0, 1], "2 rows"),
        ({"zed": 1}, "no row of known"),
        (np.eye(N), "one block for each node"),
    ],
)
def test_bad_known(known, message):
    with pytest.raises(ValueError, match=message):
        fit(named(FAINT), K, known=known)


def test_feature_means_are_those_of_pandas(model):
    blocks = frame().groupby(np.array(model.block_names)[model.labels])
    shares = blocks["team"].value_counts(normalize=True).unstack().add_prefix("team=")
    expected = shares.assign(age=blocks["age"].mean())
    assert np.allclose(model.feature_means[expected.columns], expected, atol=1e-4)
    assert "team=red" in repr(model)


def test_a_saved_model_places_nodes_alike(model, tmp_path):
    model.save(tmp_path / "model")
    again, graph = load(tmp_path / "model"), named(planted(0.024, 0.005, seed=9))
    assert repr(again) == repr(model)
    later = again.transform(graph, frame(seed=8))
    assert np.array_equal(later.labels, model.transform(graph, frame(seed=8)).labels)
    assert later.labels[:3].tolist() == [1, 0, 2]


def test_damaged_attributes_are_refused(model):
    header, arrays = model.attributes.to_arrays()
    header = json.loads(json.dumps(header))
    for name, values in arrays.items():
        with pytest.raises(ValueError, match="features or known blocks"):
            Attributes.from_arrays(header, arrays | {name: values[None]}, n=N, k=K)


@pytest.mark.parametrize("method", [fit, communities])
def test_a_later_graph_keeps_the_numbering(method):
    old = method(named(CLEAR[:300, :300]), K)
    number = [np.bincount(old.labels[Z[:300] == a]).argmax() for a in range(K)]
    z = np.where(np.arange(N) < 20, (Z + 1) % K, Z)
    order = np.random.default_rng(0).permutation(N)
    A = planted(0.16, 0.012, z, seed=6)[order][:, order]
    later = old.transform(named(A, [NAMES[i] for i in order]))
    assert later.nodes == [NAMES[i] for i in order]
    assert np.array_equal(later.labels, np.array(number)[z[order]])
    inside = A[later.labels == 0][:, later.labels == 0]
    assert later.B[0, 0] == pytest.approx(
        inside.sum() / (inside.shape[0] * (inside.shape[0] - 1))
    )


def test_a_block_may_be_left_empty():
    old = fit(named(CLEAR), K)
    later = old.transform(named(CLEAR).subgraph(np.array(NAMES)[old.labels != 1].tolist()))
    assert (later.k, later.weights[1]) == (K, 0)
    assert np.array_equal(np.sort(later.labels), np.sort(old.labels[old.labels != 1]))


def test_strangers_need_features(model):
    strangers = [f"s{i}" for i in range(N)]
    graph = named(planted(0.024, 0.005, seed=9), strangers)
    with pytest.raises(ValueError, match="none of the model's nodes"):
        model.transform(graph)
    later = model.transform(graph, frame(seed=8).set_axis(strangers))
    assert (later.labels == np.array([1, 0, 2])[Z]).mean() > 0.8
    with pytest.raises(ValueError, match="lacks columns.*'team'"):
        model.transform(named(FAINT), frame()[["age"]])


def test_hundreds_of_communities_grow():
    graph = nx.ring_of_cliques(150, 8)
    with warnings.catch_warnings(action="ignore"):
        old = communities(graph.subgraph(i for i in graph if i % 8 < 6))
    graph.remove_edges_from([(2, j) for j in range(8)])
    graph.add_edges_from((2, j) for j in range(80, 88))
    later = old.transform(graph)
    before, after = (dict(zip(m.nodes, m.labels, strict=True)) for m in (old, later))
    assert old.k == 150
    assert after.pop(2) == before[80]
    assert after == {i: before[i - i % 8] for i in after}


@pytest.mark.parametrize("kind", ["signed", "heavy"])
def test_signed_and_heavy_weights_are_placed_as_they_were_fitted(kind):
    heavy = np.triu(np.random.default_rng(0).lognormal(0, 3, (N, N)), 1)
    weights = heavy + heavy.T if kind == "heavy" else np.where(Z[:, None] == Z, 1, -1)
    E, X = sp.csr_array(CLEAR * weights), numbers()
    old = communities(E[:350, :350], K, features=X[:350])
    assert agreement(Z, old.transform(E, X).labels) > 0.95


@pytest.mark.parametrize("finer", [False, True])
def test_the_contest_is_skipped_only_where_it_would_change_nothing(monkeypatch, finer):
    """Two clear blocks; with `finer`, each has two halves that the edges barely show."""
    rng, z = np.random.default_rng(0), np.arange(2000) % 4
    halves = np.where(z[:, None] == z, 0.006 * finer, 0)
    E = np.triu(
        rng.random((2000, 2000)) < np.where(z[:, None] % 2 == z % 2, 0.015, 0.001) + halves, 1
    )
    E, truth = sp.csr_array(E + E.T, dtype=float), z if finer else z % 2
    X = 4 * np.eye(4)[truth] + rng.normal(size=(2000, 4))
    confirm, verdicts = Sources.confirm, []
    monkeypatch.setattr(
        Sources, "confirm", lambda *given: verdicts.append(confirm(*given)) or verdicts[-1]
    )
    assert fit(E).k == 2
    found = fit(E, features=X).labels
    monkeypatch.setattr(Sources, "confirm", lambda *_: False)
    assert verdicts == [not finer]
    assert agreement(found, fit(E, features=X).labels) > 0.98
    assert agreement(found, truth) > 0.95

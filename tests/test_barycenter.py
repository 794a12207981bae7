from itertools import permutations

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from graphs import KINDS, literal_loss, planted, pot_loss, random_graph, same_partition

from srgw_book import SBM, cka_graph, fit, fit_many, load_eeg, paper_model

SIZES = range(75, 301, 25)


def distance(B, truth):
    return min(abs(B[np.ix_(o, o)] - truth).max() for o in permutations(range(len(truth))))


def test_ten_small_graphs_give_the_block_matrix():
    truth, errors = paper_model("S4"), []
    for seed in range(20):
        graphs = [truth.sample(n, seed=1000 * seed + n).adjacency for n in SIZES]
        errors.append(distance(fit_many(graphs, 3, seed=seed).B, truth.B))
    assert sorted(errors)[18] < 0.03


@pytest.mark.parametrize(("name", "k"), [("S4", 3), ("G3", 8), ("G4", 8)])
def test_the_loss_is_as_low_as_pots(name, k):
    graphs = [paper_model(name).sample(n, seed=n).adjacency for n in SIZES[:5]]
    assert fit_many(graphs, k).loss <= 1.001 * pot_loss(graphs, k)


def test_the_loss_on_eeg_graphs_is_as_low_as_pots(real_data):
    subjects = sorted((real_data / "eeg" / "SMNI_CMI_TRAIN").glob("co2a*"))[:3]
    graphs = [cka_graph(load_eeg(folder).scalp().signals) for folder in subjects]
    assert fit_many(graphs, 40).loss <= 1.001 * pot_loss(graphs, 40)


@pytest.mark.parametrize("kind", KINDS)
def test_the_loss_is_the_weighted_four_index_sum(kind):
    rng, shares = np.random.default_rng(0), np.array([0.5, 0.125, 0.375])
    graphs = [random_graph(kind, n, rng) for n in (2, 40, 25)]
    model = fit_many(graphs, 4, weights=8 * shares)
    couplings = [np.eye(model.k)[z] / len(z) for z in model.labels]
    parts = list(zip(shares, map(np.atleast_3d, graphs), couplings, strict=True))
    S = sum(w * np.einsum("ia,ijd,jb->abd", pi, E, pi) for w, E, pi in parts)
    N = sum(w * np.outer(pi.sum(0), pi.sum(0)) for w, _, pi in parts)
    B = S / np.maximum(N, 1e-300)[..., None]
    assert model.loss == pytest.approx(sum(w * literal_loss(E, pi, B) for w, E, pi in parts))
    assert model.weights == pytest.approx(np.array([pi.sum(0) for pi in couplings]))
    assert (np.diff(model.history) <= 0).all()


def test_blocks_are_aligned_whatever_their_shares():
    B = np.array([[9, 1, 5, 1], [1, 6, 1, 3], [5, 1, 2, 8], [1, 3, 8, 4]]) / 10
    shares = [[4, 3, 2, 1], [1, 2, 3, 4], [1, 1, 6, 2], [0, 4, 3, 3], [0, 5, 5, 0]]
    samples = [
        SBM(B, np.divide(w, 10)).sample(300 - 30 * g, seed=g) for g, w in enumerate(shares)
    ]
    model = fit_many([sample.adjacency for sample in samples], 4, n_init=4)
    truth = np.concatenate([sample.latent for sample in samples])
    assert same_partition(np.concatenate(model.labels), truth)


def test_symmetric_blocks_in_mixed_holders_are_all_found():
    (A, a), (B, b), (C, c) = (planted([n] * 5, 0.8, 0.1, n) for n in (20, 30, 40))
    model = fit_many([A, sp.csr_array(B), nx.from_numpy_array(C)], 5)
    assert all(map(same_partition, model.labels, (a, b, c)))


def test_a_graph_of_no_weight_is_labelled_but_shapes_nothing():
    one, other = paper_model("S4").sample(200), paper_model("S4").sample(250, seed=1)
    model = fit_many([one.adjacency, other.adjacency], 3, weights=[1, 0])
    assert distance(model.B, fit(one.adjacency, 3).B) < 1e-6
    assert same_partition(np.concatenate(model.labels), [*one.latent, *other.latent])
    louder = fit_many([one.adjacency, 1e6 * other.adjacency], 3, weights=[1, 0])
    assert distance(louder.B, model.B) < 1e-3


@pytest.mark.parametrize(
    ("graphs", "weights", "cause"),
    [
        ([], None, "empty"),
        (np.eye(3), None, "list of graphs"),
        (nx.path_graph(3), None, "list of graphs"),
        ([np.eye(3)] * 2, [1], "2 numbers"),
        ([np.eye(3)] * 2, [1, -1], "non-negative"),
        ([np.eye(3)] * 2, [1, np.nan], "NaN"),
        ([np.eye(3), np.ones((3, 3, 2))], None, "same number of edge features"),
    ],
)
def test_bad_input_is_named(graphs, weights, cause):
    with pytest.raises(ValueError, match=cause):
        fit_many(graphs, 2, weights=weights)

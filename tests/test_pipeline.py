"""Graphs between the usual cases: the score must decide, whatever their size or container."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
import torch
from graphs import planted, symmetric
from sklearn.metrics import adjusted_rand_score as ari
from test_weak import draw, rates

from srgw_book import communities, fit, load
from srgw_book.core.problem import problem_for
from srgw_book.core.solver import Schedule, block_coordinate
from srgw_book.core.sweep import Labels
from srgw_book.graphs.inputs import prepare
from srgw_book.search import pipeline
from srgw_book.search.likelihoods import likelihoods, of_values
from srgw_book.search.selection import Solution, follows_background
from srgw_book.statistics.models import planted_with_hubs

NOISE = {
    "geometric": lambda rng, m: rng.geometric(0.3, m),
    "exponential": lambda rng, m: rng.exponential(size=m),
    "lognormal": lambda rng, m: rng.lognormal(0, 0.75, m),
}


def weighted(A, noise):
    upper = sp.triu(A, format="csr").astype(float)
    upper.data = noise(np.random.default_rng(0), upper.nnz).astype(float)
    return upper + upper.T


@pytest.mark.parametrize("noise", NOISE.values(), ids=NOISE)
def test_weights_that_are_noise_change_nothing(noise):
    assert communities(weighted(draw(np.array([[0.01]]), 1000)[0], noise)).k == 1
    A, z = draw(rates(1000, 4, 10, 4), 1000)
    assert (
        ari(z, communities(weighted(A, noise)).labels)
        > ari(z, communities(A).labels) - 0.02
        > 0.8
    )


def test_heavy_edges_are_found_among_light_ones_that_lack_their_hubs():
    A, z = planted_with_hubs(1000, 4)
    light = draw(np.array([[0.04]]), 1000)[0]
    assert ari(z, communities(10 * A + light).labels) > 0.9


def test_the_heavy_edges_are_searched_when_nothing_else_shows_blocks():
    E = weighted(draw(np.array([[0.04]]), 300)[0], NOISE["geometric"])
    problem = problem_for(prepare(E, loss="poisson"), "poisson", True)
    ignored, *_, heavy = likelihoods(problem, loss_named=False)
    nothing = pipeline.scored(ignored, Solution(problem.graph.modes, np.empty(0), True))
    assert heavy.weights == "heavy"
    assert pipeline.may_win(heavy, nothing, np.random.default_rng(0))


@pytest.mark.parametrize(("k", "given"), [(17, True), (34, False)])
def test_many_weak_blocks_do_not_collapse(k, given):
    E, z = draw(rates(100 * k, k, 10, 2), 100 * k)
    model = fit(E, k if given else None)
    assert model.k == k
    assert ari(z, model.labels) > 0.72


@pytest.mark.parametrize("store", [np.asarray, sp.csr_array])
def test_a_small_clique_in_a_dense_random_graph(store):
    E = symmetric(np.random.default_rng(0).random((2000, 2000)) < 0.1)
    E[:30, :30] = 1 - np.eye(30)
    assert ari(np.arange(2000) < 30, communities(store(E)).labels) == 1


@pytest.mark.parametrize("seed", range(3))
def test_the_container_does_not_choose_the_search(seed):
    club = nx.to_numpy_array(nx.karate_club_graph(), weight=None)
    for options, method in [({}, communities), ({"degree_corrected": True}, fit), ({}, fit)]:
        dense, sparse = (method(E, seed=seed, **options) for E in (club, sp.csr_array(club)))
        assert dense.labels.tolist() == sparse.labels.tolist()
        assert dense.k == 2 or not dense.degree_corrected


@pytest.mark.parametrize("method", [fit, communities])
@pytest.mark.parametrize("k", [3, None])
def test_uneven_or_atypical_known_nodes_do_no_harm(method, k):
    E, z = planted([40] * 3, 0.4, 0.03, 0)
    members = [np.flatnonzero(z == a).tolist() for a in range(3)]
    known = dict.fromkeys(members[0][:28], 0) | {members[1][0]: 1, members[2][0]: 2}
    assert method(E, k, known=known).labels.tolist() == z.tolist()
    stray = {members[0][0]: 0, members[1][0]: 1, members[0][1]: 2}
    assert sorted(np.bincount(method(E, k, known=stray).labels)) == [39, 40, 41]


def test_one_more_known_node_is_no_cliff():
    E, z = draw(rates(1500, 3, 10, 2), 1500)
    right = []
    for count in (9, 10):
        known = {int(i): a for a in range(3) for i in np.flatnonzero(z == a)[:count]}
        right.append((fit(E, 3, known=known).labels == z).mean())
    assert right[1] > right[0] - 0.01 > 0.8


@pytest.mark.parametrize("k", [None, 2, 3, 4])
@pytest.mark.parametrize("method", [fit, communities])
def test_memberships_deny_no_block(method, k):
    model = method(club := nx.karate_club_graph(), k)
    chances = model.memberships(club)
    assert min(chances[model.labels == a, a].mean() for a in range(model.k)) > 0.4


def test_communities_points_to_fit_where_it_stops_at_a_coarse_level():
    z, rng = np.arange(1200) // 100, np.random.default_rng(0)
    levels = [(z // size)[:, None] == z // size for size in (1, 3, 6)]
    E = symmetric(rng.random((1200, 1200)) < np.select(levels, [0.2, 0.07, 0.01], 0.002))
    coarse = communities(E)
    assert (coarse.k, fit(E, degree_corrected=True).k) == (4, 12)
    assert "try fit" in coarse.advice
    assert not communities(planted([100] * 4, 0.2, 0.01, 0)[0]).advice


def test_the_squared_loss_by_name_is_always_the_papers_estimator(tmp_path):
    E = draw(rates(1500, 2, 10, 2), 1500)[0]
    named, default = fit(E, 2, loss="squared"), fit(E, 2)
    assert named.method.startswith("least squares")
    assert "belief propagation" in default.method
    assert ari(named.labels, fit(E, 2, loss="squared", init=named.labels).labels) > 0.99
    assert ari(named.labels, default.labels) < 0.95
    default.save(tmp_path / "model")
    assert default.method in repr(load(tmp_path / "model"))


def test_converged_means_that_a_full_sweep_moves_no_node():
    E, truth = planted_with_hubs(3000, 8)
    problem, rng = problem_for(prepare(E), "poisson", True), np.random.default_rng(0)
    z = torch.from_numpy(np.where(rng.random(3000) < 0.8, rng.integers(8, size=3000), truth))
    descent = block_coordinate(swept := Labels(problem, z, 8), Schedule())
    assert descent.converged
    assert Labels(problem, swept.labels, 8).step(*problem.terms_of(descent.B), None) == 0


def test_a_move_wakes_the_neighbours_and_no_others():
    problem = problem_for(prepare(nx.barbell_graph(4, 0)), "squared").distinct
    swept = Labels(problem, torch.tensor([0, 0, 0, 0, 1, 1, 1, 0]), 2)
    swept.step(*problem.terms_of(torch.eye(2)[None]), None)
    assert swept.z[7] == 1
    assert np.flatnonzero(swept.awake).tolist() == [4, 5, 6]


def test_many_communities_are_not_taken_for_the_answer_if_they_link_in_pairs():
    z, rng = np.arange(1800) // 15, np.random.default_rng(0)
    chances = np.select([z[:, None] == z, z[:, None] == (z + 60) % 120], [0.9, 0.08], 0.001)
    paired, plain = (
        symmetric(rng.random(chances.shape) < p)
        for p in (chances, np.where(chances > 0.5, 0.9, 0.002))
    )
    for E, expected in [(paired, False), (plain, True)]:
        problem = problem_for(prepare(sp.csr_array(E)), "poisson", True)
        assert follows_background(problem, torch.from_numpy(z), 1) == expected


@pytest.mark.parametrize("ratio", [4.5, 9])
def test_skipping_the_beliefs_where_labels_are_clear_loses_nothing(ratio, monkeypatch):
    E, z = draw(rates(1500, 6, 14, ratio), 1500)
    quick = fit(E)
    monkeypatch.setattr(pipeline, "is_clear", lambda _: False)
    assert "belief" not in quick.method
    assert ari(z, quick.labels) > ari(z, fit(E).labels) - 0.02


def test_least_squares_does_not_cut_a_large_block_in_place_of_finding_a_small_one():
    z = np.repeat([0, 1, 2], [300, 150, 50])
    for seed in range(6):
        E = symmetric(np.random.default_rng(seed).normal((z[:, None] == z) - 0.5, 2))
        assert ari(z, fit(E, 3).labels) > 0.9


def test_labels_are_not_clear_if_the_likelihood_rejects_them():
    E, z = planted([60] * 3, 0.5, 0.05, 0)
    problem, labels = problem_for(prepare(E), "bernoulli"), torch.from_numpy(z)
    likelihood = of_values(problem, labels)
    assert pipeline.conditional_entropy(likelihood, labels) < 0.01
    labels[:5] = (labels[:5] + 1) % 3
    assert pipeline.conditional_entropy(likelihood, labels) > 0.3


def test_weak_blocks_that_show_only_in_the_heavy_edges():
    (heavy, z), light = (
        draw(rates(1500, 3, 12, 1.8), 1500),
        draw(np.array([[0.032]]), 1500, seed=1)[0],
    )
    assert ari(z, fit(10 * heavy + light).labels) > 0.35


@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize("kind", ["copies", "edges and their weights", "arcs returned"])
def test_noise_that_is_seen_twice_makes_no_blocks(kind, corrected):
    A, z = planted([100] * 3, 0.3, 0.05, seed=0)
    rng = np.random.default_rng(0)
    E = {
        "copies": np.dstack([A] * 4),
        "edges and their weights": np.dstack([A, A * symmetric(rng.integers(2, 4, A.shape))]),
        "arcs returned": A * (rng.random(A.shape) < 0.97),
    }[kind]
    assert ari(z, fit(E, degree_corrected=corrected).labels) == 1


def test_weak_blocks_that_link_in_pairs_are_nearly_always_all_found():
    """Their signals have both signs, and a first start may pair the wrong blocks."""
    B = rates(2000, 6, 20, 1.6)[:, [1, 0, 3, 2, 5, 4]]
    found = [
        fit(draw(B, 2000, seed=seed)[0], degree_corrected=True).k for seed in range(20, 28)
    ]
    assert found.count(6) >= 7

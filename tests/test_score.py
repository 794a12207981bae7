"""The description length, against sums and integrals taken by brute force."""

import math
from itertools import combinations, product

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
import torch
from graphs import planted, symmetric
from scipy.integrate import quad
from scipy.special import exprel
from scipy.stats import beta, nbinom, poisson

from srgw_book import SBM, communities, description_length, fit
from srgw_book.core.problem import problem_for
from srgw_book.core.summary import tables_of
from srgw_book.graphs.inputs import prepare
from srgw_book.search.criterion import DescriptionLength, partition_length
from srgw_book.search.likelihoods import SHAPES, degree_evidence, weights_length
from srgw_book.statistics.models import planted_with_hubs

KINDS = [
    {"degree_corrected": c, "assortative": a} for c in (False, True) for a in (False, True)
]


def partitions(n):
    """Each partition once, with its blocks numbered in order of appearance."""
    labellings = map(np.array, product(range(n), repeat=n))
    return [z for z in labellings if (np.diff(np.maximum.accumulate([-1, *z])) <= 1).all()]


def graph_of(n, values):
    E = np.zeros((n, n))
    E[np.triu_indices(n, 1)] = values
    return E + E.T


@pytest.mark.parametrize("kind", KINDS, ids=str)
@pytest.mark.parametrize("z", [[0, 0, 0, 0], [0, 0, 1, 1], [0, 1, 1, 2]], ids=str)
def test_the_chances_of_all_graphs_add_to_at_most_one(z, kind):
    of_labels = partition_length(np.bincount(z), unnamed=True)
    graphs = (graph_of(4, edges) for edges in np.ndindex((2,) * 6))
    total = sum(math.exp(of_labels - description_length(E, z, **kind)) for E in graphs)
    assert 0.1 < total < 1.05  # degrees are taken as independent, which is not exact
    if not any(z) and not kind["degree_corrected"]:
        assert total == pytest.approx(1)


def test_the_chances_of_partitions_are_those_of_drawing_labels():
    """Labels from k equal or uniformly random shares, with k uniform, that use every block."""
    n, rng, draws = 4, np.random.default_rng(0), 200_000
    k = rng.integers(1, n + 1, draws)
    shares = np.where(rng.random((draws, 1)) < 0.5, 1, rng.exponential(size=(draws, n)))
    bounds = (shares * (np.arange(n) < k[:, None])).cumsum(1)
    z = (rng.random((draws, n, 1)) * bounds[:, -1:, None] > bounds[:, None]).sum(2)
    for labels in partitions(n):
        alike = ((z[:, :, None] == z[:, None]) == (labels[:, None] == labels)).all((1, 2))
        chance = np.mean(alike & (k == labels.max() + 1))
        length = partition_length(np.bincount(labels), unnamed=True)
        assert math.exp(-length) == pytest.approx(chance, rel=0.08)


@pytest.mark.parametrize("seed", range(3))
def test_the_general_code_bounds_the_sum_over_which_cells_follow_the_background(seed):
    E, z = planted([3, 4, 5], 0.8, 0.25, seed)

    def chance(*cells):
        pairs = [E[i, j] for i, j in combinations(range(12), 2) if sorted(z[[i, j]]) in cells]
        edges, absent = sum(pairs), len(pairs) - sum(pairs)
        return quad(
            lambda p: p**edges * (1 - p) ** absent * beta.pdf(p, 0.5, 0.5), 0, 1, epsabs=0
        )[0]

    between, total = [[0, 1], [0, 2], [1, 2]], 0
    for follows in product([False, True], repeat=3):
        own = [chance(cell) for cell, f in zip(between, follows, strict=True) if not f]
        pooled = chance(*(cell for cell, f in zip(between, follows, strict=True) if f))
        total += math.prod(own) * pooled / 8
    exact = -math.log(total * math.prod(chance([a, a]) for a in range(3)))
    problem = problem_for(prepare(E), "bernoulli")
    bound = DescriptionLength(problem).of_graph(tables_of(problem, torch.from_numpy(z)))
    assert exact <= bound < exact + 1


def test_propensities_gain_what_a_negative_binomial_gains_on_the_degrees():
    rng = np.random.default_rng(0)
    E = symmetric(rng.random((300, 300)) < 0.05 * np.outer(*[rng.gamma(4, 1 / 4, 300)] * 2))
    d = np.asarray(E.sum(1), float)
    ratios = [
        (nbinom.logpmf(d, a, a / (a + d.mean())) - poisson.logpmf(d, d.mean())).sum()
        for a in SHAPES
    ]
    expected = np.logaddexp.reduce(ratios) - math.log(len(SHAPES) + 1)  # and a histogram
    assert degree_evidence(problem_for(prepare(E), "poisson", True)) == pytest.approx(
        expected, abs=0.1
    )


def test_noisy_counts_cost_their_entropy():
    rng = np.random.default_rng(0)
    E = symmetric((rng.random((300, 300)) < 0.1) * rng.geometric(0.3, (300, 300)))
    weights = np.triu(E)[np.triu(E) > 0]
    exact = -(np.log(0.3) + (weights - 1) * np.log(0.7)).sum()
    assert weights_length(prepare(E, loss="poisson")) == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize("density", [0.02, 0.05, 0.5])
def test_degree_correction_costs_a_little_where_it_explains_nothing(density):
    E, one = SBM([[density]]).sample(300).adjacency, np.zeros(300)
    plain, corrected = (description_length(E, one, degree_corrected=c) for c in (False, True))
    assert plain < corrected < plain + 8
    assert not fit(E, degree_corrected="auto").degree_corrected


@pytest.mark.parametrize("k", [None, 4])
def test_auto_corrects_for_hubs_and_only_for_them(k):
    hubs, even = planted_with_hubs(800, 4)[0], planted([50] * 4, 0.4, 0.05, 0)[0]
    assert fit(hubs, k, degree_corrected="auto").degree_corrected
    assert not fit(even, k, degree_corrected="auto").degree_corrected
    assert not fit(even - 0.3, k, degree_corrected="auto").degree_corrected


@pytest.mark.parametrize("weighted", [False, True])
def test_a_fit_records_the_length_of_its_labels(weighted):
    E = planted([30, 40, 50], 0.5, 0.05, 0)[0]
    E = E * symmetric(np.random.default_rng(0).lognormal(size=E.shape)) if weighted else E
    for model, kind in [(fit(E), KINDS[0]), (communities(E), KINDS[3])]:
        saved = 0
        if model.degree_corrected:  # by merging multiple edges, beyond what one block saves
            A, inside = 1.0 * (E > 0), model.labels[:, None] == model.labels
            d = A.sum(1)
            theta = 1 + (1 - d.mean() / d.var(ddof=1)) * (d / d.mean() - 1)
            masses = np.outer(theta, theta) * (1 - np.eye(120))
            cell = np.where(inside, model.labels, 3)
            rates = np.bincount(cell.ravel(), A.ravel()) / np.bincount(
                cell.ravel(), masses.ravel()
            )
            means = (masses * rates[cell])[A > 0]
            saved = (np.log(exprel(means)) - np.log(exprel(A.sum() / (120 * 119)))).sum() / 2
        for graph in (E, sp.csr_array(E)):
            length = description_length(graph, model.labels, **kind)
            assert length == pytest.approx(model.history[-1] - saved, rel=1e-6)


def test_only_the_partition_matters():
    club = nx.karate_club_graph()
    by_node = dict(reversed(list(club.nodes(data="club"))))
    in_order = [7 * (by_node[node] == "Mr. Hi") for node in club]
    assert description_length(club, by_node) == pytest.approx(
        description_length(club, in_order)
    )


@pytest.mark.parametrize(
    ("labels", "options", "cause"),
    [
        ([0, 1], {}, "labels must hold 4"),
        ([0, 1, None, 1], {}, "labels has missing"),
        ([0, 0, 1, 1], {"degree_corrected": "auto"}, "True or False"),
        ([0] * 8, {"bipartite": True}, "both rows and columns"),
        ([0] * 4 + [1] * 4, {"bipartite": True, "assortative": True}, "two-mode"),
    ],
)
def test_bad_labels_and_options_are_named(labels, options, cause):
    with pytest.raises(ValueError, match=cause):
        description_length(1 - np.eye(4), labels, **options)

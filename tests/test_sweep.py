"""Sweeps and soft steps, against the literal objective and against each other."""

import os
import subprocess
import sys
from itertools import product

import numpy as np
import pytest
import scipy.sparse as sp
import torch
from graphs import LOSSES, planted, random_graph, symmetric

from srgw_book import fit
from srgw_book.core.objective import block_means
from srgw_book.core.problem import problem_for
from srgw_book.core.rounding import harden
from srgw_book.core.solver import Coupling, Schedule, block_coordinate, label_costs, loss_of
from srgw_book.core.summary import summarize
from srgw_book.core.sweep import Labels
from srgw_book.graphs.adapters import as_network
from srgw_book.graphs.graph import one_hot
from srgw_book.graphs.inputs import prepare

N, K = 24, 4
CASES = pytest.mark.parametrize(
    ("loss", "corrected", "kind"),
    list(product(LOSSES, [False, True], ["binary", "weighted", "directed layers", "two-mode"])),
)


def case(loss, corrected, kind):
    """A sparse problem with unobserved pairs, labels, and the literal loss of any labels."""
    E = np.tanh(abs(random_graph(kind, N, np.random.default_rng(0))))
    E = np.ceil(E) if kind == "binary" else E
    hidden = np.random.default_rng(1).random((N, N)) < 0.2
    hidden = hidden if "directed" in kind else symmetric(hidden) > 0
    counts, z = ~hidden & ~np.eye(N, dtype=bool), np.arange(N) % K
    if kind == "two-mode":
        counts &= (np.arange(N) < 10)[:, None] != (np.arange(N) < 10)
        z = z % 2 + 2 * (np.arange(N) >= 10)
        network = as_network(
            sp.coo_array(E[:10, 10:]), bipartite=True, unobserved=hidden[:10, 10:]
        )
    else:
        network = as_network(sp.coo_array(E), unobserved=hidden)
    problem = problem_for(prepare(network, precise=True, loss=loss), loss, corrected).distinct
    mass = np.outer(*problem.theta)[counts][:, None]

    def literal(z, B):
        means = B.permute(1, 2, 0).numpy()[z][:, z][counts]
        return (mass * LOSSES[loss](np.atleast_3d(E)[counts] / mass, means)).sum()

    return problem, torch.from_numpy(z), literal


def open_blocks(problem, i):
    n_rows = problem.graph.n_rows
    return range(K) if n_rows is None else [0, 1] if i < n_rows else [2, 3]


@CASES
def test_a_sweep_gives_each_node_in_turn_its_best_block(loss, corrected, kind):
    problem, start, literal = case(loss, corrected, kind)
    labels, z = Labels(problem, start, K), start.numpy().copy()
    B, F = block_means(problem, labels.tables), label_costs(labels.tables.sizes, 0.1)

    def whole(z):
        return literal(z, B) + 2 * F[problem.graph.modes, z].sum().item()

    before = whole(z)
    for i in range(N):
        z[i] = min(open_blocks(problem, i), key=lambda a: whole(np.r_[z[:i], a, z[i + 1 :]]))
    change = labels.step(*problem.terms_of(B), F)
    assert labels.z.tolist() == z.tolist() != start.tolist()
    assert change == pytest.approx(whole(z) - before, rel=1e-4)
    assert problem.constant + loss_of(labels, B) == pytest.approx(literal(z, B))


@CASES
def test_soft_steps_price_each_move_as_the_literal_loss_does(loss, corrected, kind):
    problem, z, literal = case(loss, corrected, kind)
    coupling = Coupling(problem, one_hot(z, K, torch.float64))
    torch.testing.assert_close(coupling.tables, Labels(problem, z, K).tables)
    B = block_means(problem, coupling.tables)
    J, z = coupling.costs(B).numpy(), z.numpy()
    for i in range(N):
        for a in open_blocks(problem, i):
            change = literal(np.r_[z[:i], a, z[i + 1 :]], B) - literal(z, B)
            assert 2 * (J[i, a] - J[i, z[i]]) == pytest.approx(change, abs=1e-9)


@CASES
def test_both_ways_report_the_loss_that_they_reach(loss, corrected, kind):
    problem, z, literal = case(loss, corrected, kind)
    for way in (Labels(problem, z, K), Coupling(problem, one_hot(z, K, torch.float64))):
        B, history, converged = block_coordinate(way, Schedule())
        gap = harden(way, B).gap if isinstance(way, Coupling) else 0
        assert converged
        assert history[-1] < history[0]
        assert gap <= 1e-9
        reached = literal(way.labels.numpy(), B)
        assert problem.constant + history[-1] + gap == pytest.approx(reached, rel=1e-5)


@CASES
def test_a_sparse_summary_is_the_dense_one(loss, corrected, kind, monkeypatch):
    problem, z, _ = case(loss, corrected, kind)
    z[-1], z[-2] = K, K + 1  # blocks of one node have cells without pairs
    dense = summarize(problem, z)
    monkeypatch.setattr("srgw_book.core.summary.MANY_BLOCKS", 0)
    B, noise, least, _ = summarize(problem, z)
    assert sp.issparse(B) == (loss == "poisson")
    np.testing.assert_allclose(B.toarray() if sp.issparse(B) else B, dense.B, atol=1e-12)
    assert (noise, least) == (pytest.approx(dense.noise), pytest.approx(dense.loss))


def test_rounding_in_parts_is_rounding_at_once(monkeypatch):
    problem, _, _ = case("poisson", True, "directed layers")
    P = torch.from_numpy(np.random.default_rng(0).dirichlet(np.ones(K), N))
    whole, parts = Coupling(problem, P.clone()), Coupling(problem, P)
    B = block_means(problem, whole.tables)
    at_once = harden(whole, B)
    monkeypatch.setattr("srgw_book.core.rounding.NODES_AT_ONCE", 5)
    assert harden(parts, B) == pytest.approx(at_once)
    assert torch.equal(whole.labels, parts.labels)


def test_a_seed_fixes_a_sparse_fit():
    E = sp.csr_array(planted([60] * 5, 0.12, 0.04, 0)[0])
    one, same, other = (fit(E, 8, degree_corrected=True, seed=s).labels for s in (1, 1, 2))
    assert one.tolist() == same.tolist() != other.tolist()


def test_dense_work_does_not_import_numba():
    program = """
import sys
import srgw_book as srgw
E = srgw.paper_model("S4").sample(100).adjacency
srgw.fit(E, 3), srgw.fit(E), srgw.fit(E, degree_corrected=True)
srgw.smooth(E), srgw.fit_many([E, E])
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True, env=os.environ)

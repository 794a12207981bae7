import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.special import kl_div, rel_entr
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import check_estimator

from srgw_book import SBM, SRGWClustering, fit

SAMPLE = SBM(0.1 + 0.7 * np.eye(3)).sample(150)
E, TRUTH = SAMPLE.adjacency, SAMPLE.latent


def test_a_clone_gives_the_labels_of_fit():
    clusterer = clone(SRGWClustering(init="random", random_state=5)).set_params(n_clusters=7)
    labels = clusterer.fit_predict(E)
    assert np.array_equal(labels, fit(E, 7, init="random", seed=5).labels)
    assert not np.array_equal(labels, fit(E, 7, init="random", seed=6).labels)
    assert not hasattr(clone(clusterer), "labels_")


@pytest.mark.parametrize("state", [None, np.random.RandomState(0)])
def test_a_pipeline_chooses_the_number_of_clusters(state):
    pipeline = make_pipeline(
        FunctionTransformer(np.negative), SRGWClustering(random_state=state)
    )
    assert adjusted_rand_score(TRUTH, pipeline.fit_predict(E)) == 1
    assert pipeline[-1].n_clusters_ == 3


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array, sparse.csr_matrix])
def test_new_rows_against_brute_force(convert):
    clusterer = SRGWClustering(3).fit(convert(E[:100, :100]))
    rows, profiles = E[100:, :100], clusterer.model_.B[:, clusterer.labels_]
    errors = ((rows[:, None] - profiles) ** 2).mean(axis=2)
    assert np.array_equal(clusterer.predict(convert(rows)), errors.argmin(axis=1))
    # The blocks are so clear that half the columns choose the same one.
    assert clusterer.score(convert(rows)) == pytest.approx(-errors.min(axis=1).mean())


def counts_with_hubs(n=180):
    rng, z = np.random.default_rng(0), np.arange(n) % 3
    weights = np.exp(rng.uniform(-1, 1.5, n))
    upper = np.triu(rng.poisson(np.outer(weights, weights) * (0.1 + (z[:, None] == z))), 1)
    return upper + upper.T, z


@pytest.mark.parametrize(
    ("loss", "divergence"),
    [("poisson", kl_div), ("bernoulli", lambda x, b: rel_entr(x, b) + rel_entr(1 - x, 1 - b))],
)
def test_the_score_follows_the_loss(loss, divergence):
    clusterer = SRGWClustering(3, loss=loss).fit(E[:100, :100])
    rows, profiles = E[100:, :100], clusterer.model_.B[:, clusterer.labels_]
    errors = divergence(rows[:, None].astype(float), profiles).mean(axis=2)
    assert clusterer.model_.loss_name == loss
    assert np.array_equal(clusterer.predict(rows), errors.argmin(axis=1))
    assert clusterer.score(rows) == pytest.approx(-errors.min(axis=1).mean(), rel=1e-3)
    with pytest.raises(ValueError, match="loss takes values from 0"):
        clusterer.predict(-1.0 * rows)


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_matrix])
def test_new_hubs_join_their_own_block(convert):
    counts, truth = counts_with_hubs()
    train, rows = convert(counts[:120, :120]), convert(counts[120:, :120])
    clusterer = SRGWClustering(3, degree_corrected=True).fit(train)
    assert adjusted_rand_score(truth, np.r_[clusterer.labels_, clusterer.predict(rows)]) == 1
    # The Poisson fit of the new rows that knows their blocks, and takes the degrees as given.
    x, same = counts[120:, :120], truth[120:, None] == truth[:120]
    rates = (0.1 + same) * counts[:120, :120].sum(axis=0)
    best = kl_div(x, rates * (x.sum(axis=1) / rates.sum(axis=1))[:, None]).mean()
    assert 1 < -clusterer.score(rows) / best < 1.1
    assert SRGWClustering(3, loss="poisson").fit(train).score(rows) < -1.3 * best


@pytest.mark.parametrize("loss", ["squared", "bernoulli", "poisson"])
def test_an_edge_that_the_fit_rules_out_has_a_finite_score(loss):
    cliques = np.pad(np.kron(np.eye(2), np.ones((6, 6))), (0, 1))  # and an isolated node
    clusterer = SRGWClustering(2, loss=loss, degree_corrected=True).fit(cliques)
    assert -10 < clusterer.score([np.ones(13), np.zeros(13)]) < 0


@pytest.mark.parametrize("scoring", [None, "adjusted_rand_score"])
def test_grid_search_finds_the_planted_number(scoring):
    grid = {"n_clusters": [2, 3, 8]}
    search = GridSearchCV(
        SRGWClustering(), grid, scoring=scoring, cv=KFold(2), error_score="raise"
    )
    assert search.fit(E, TRUTH).best_params_ == {"n_clusters": 3}


def test_scikit_learns_own_checks():
    excused = {"check_clustering": "passes points, although the tags ask for a square matrix"}
    results = check_estimator(SRGWClustering(3), expected_failed_checks=excused, on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 30


def test_mistakes(monkeypatch):
    with pytest.raises(NotFittedError):
        SRGWClustering().predict(E)
    with pytest.raises(ValueError, match="square"):
        SRGWClustering(2).fit(E[:, :4])
    with pytest.raises(ValueError, match="150 features"):
        SRGWClustering(2).fit(E).predict(E[:, :4])
    monkeypatch.setitem(sys.modules, "sklearn", None)
    with pytest.raises(ImportError, match="'sklearn' extra"):
        SRGWClustering()


@pytest.mark.parametrize("names", [[f"n{i}" for i in range(150)], list(range(500, 200, -2))])
def test_the_columns_of_a_frame_are_matched_by_name(names):
    frame = pd.DataFrame(E, names, names)
    train, rows = (
        part.sample(frac=1, axis=1, random_state=len(part))
        for part in (frame.iloc[:100, :100], frame.iloc[100:, :100])
    )
    named, plain = SRGWClustering(3).fit(train), SRGWClustering(3).fit(E[:100, :100])
    assert np.array_equal(named.labels_, plain.labels_)
    assert np.array_equal(named.predict(rows), plain.predict(E[100:, :100]))
    assert named.score(rows) == pytest.approx(plain.score(E[100:, :100]))


def test_a_frame_whose_names_do_not_match_is_taken_in_order_with_a_warning():
    with pytest.warns(UserWarning, match="cannot be matched"):
        clusterer = SRGWClustering(3).fit(pd.DataFrame(E, range(1, 151), range(2, 152)))
    assert adjusted_rand_score(TRUTH, clusterer.labels_) == 1
    with pytest.warns(UserWarning, match="cannot be matched"):
        clusterer.predict(pd.DataFrame(E, columns=range(3, 153)))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("release", ["b9e143b", "8ebc374", "f5c0cfe"])
def test_pickles_of_each_release_give_the_answers_they_gave(release):
    path = Path(__file__).with_name("pickles") / f"clusterer-{release}.pkl"
    saved = pickle.loads(path.read_bytes())
    assert repr(saved["unfitted"]) == "SRGWClustering(n_clusters=4)"
    for clusterer, blocks, score in saved["fitted"]:
        rows = np.array(saved["rows"])
        if hasattr(clusterer, "feature_names_in_"):
            rows = pd.DataFrame(rows, columns=clusterer.feature_names_in_).iloc[:, ::-1]
        assert "n_clusters=3" in repr(clusterer)
        assert "3 blocks" in repr(clusterer.model_)
        assert clusterer.predict(rows).tolist() == blocks
        assert clusterer.score(rows) == pytest.approx(score)
        assert clone(clusterer).fit(E).n_clusters_ == 3

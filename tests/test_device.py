"""Every public call that takes `device` gives the CPU's result on a simulated CUDA and MPS."""

import inspect
import re
import sys
from functools import partial
from pathlib import Path

import nbformat
import numpy as np
import pytest
import scipy.sparse as sp
import torch
from graphs import planted, same_partition, symmetric
from simulated_device import DeviceError, SimulatedDevice

import srgw_book as srgw
from srgw_book.graphs.guards import TooLargeError, require_memory

DEVICES = ["cuda", "mps"]
KINDS = {
    "binary": lambda A, W: A > 0,
    "sparse": lambda A, W: sp.csr_array(A),
    "weighted": lambda A, W: W,
    "sparse directed": lambda A, W: sp.csr_array(W + np.triu(A)),
    "layers": lambda A, W: np.dstack([A, W]),
    "sparse layers": lambda A, W: sp.coo_array(np.dstack([A, W])),
    "directed": lambda A, W: W + np.triu(A),
    "huge values": lambda A, W: 5000 * A,
    "narrow values": lambda A, W: 0.7 + 0.05 * W,
    "loops": lambda A, W: A + 2 * np.eye(len(A)),
}
BINARY, MAIN = list(KINDS)[:2], list(KINDS)[:5]
HOLES = np.arange(20), np.arange(20, 40)  # the rows and columns of unobserved pairs


def blocks(n):
    return planted([n // 6, n // 3, n // 2], 0.9, 0.05, seed=0)


def graph(kind, n=60):
    """Three clear blocks, so that rounding errors cannot change the answer."""
    A = blocks(n)[0].astype(float)
    return KINDS[kind](
        A, A * (2 + symmetric(np.random.default_rng(0).integers(2, size=(n, n))))
    )


def split(E, count=None):
    """The graph, a coupling that splits `count` nodes or all of them, and a block matrix."""
    n, rng = E.shape[0], np.random.default_rng(0)
    P = np.eye(3)[rng.integers(3, size=n)]
    P[:count] = rng.dirichlet(np.ones(3), n)[:count]
    B = rng.uniform(0.1, 0.4, (3, 3, *E.shape[2:])) * float(E.max())
    return E, P / n, B + B.swapaxes(0, 1)


def variants(E, count):
    """Graphs on the nodes of E, each of which lacks other edges."""
    whole = E.toarray() if sp.issparse(E) else E
    for seed in range(count):
        kept = symmetric(np.random.default_rng(seed).random(E.shape[:2]) < 0.9)
        yield (sp.coo_array if sp.issparse(E) else np.asarray)((whole.T * kept).T)


def fit_with(k=None, **options):
    return lambda E, device: srgw.fit(E, k, device=device, **options)


def many_with(k=None, **options):
    return lambda E, device: srgw.fit_many(variants(E, 2), k, device=device, **options)


def objective(function, **options):
    return lambda E, device: function(*split(E), device=device, **options)


def transform(**options):
    def call(E, device):
        return srgw.fit_many([E], 3, **options).transform(variants(E, 2), device=device)

    return call


def packed(E, device):
    """So many small graphs that they are stored as one."""
    return srgw.fit_many(variants(E[:30, :30], 40), 2, device=device)


def compare(E, device):
    options = {"aligned": True, "permutations": 19, "device": device}
    return srgw.compare(variants(E, 8), list("abababab"), 3, **options).model


def two_mode(E, device):
    return srgw.fit(E[:40], 6, bipartite=True, degree_corrected=True, device=device)


def memberships(E, device):
    return srgw.fit(E, 3).memberships(E, device=device)


def study(_, device):
    methods = ["fit", "paper-kmeans", "paper-product"]
    return srgw.run_study(["S4"], [200], methods, device=device, progress=False)["error"]


# Each call, and the kinds of graph to give it. Its name begins with the public name it tests.
CALLS = {
    "fit": (fit_with(), [*MAIN, "narrow values"]),
    "fit k": (fit_with(3), KINDS),
    "fit paper's schedule": (fit_with(3, init="spectral", inner_steps=None), MAIN),
    "fit from product": (fit_with(3, init="product"), BINARY),
    "fit from random": (fit_with(3, init="random", n_init=3), BINARY),
    "fit from labels": (fit_with(3, init=blocks(60)[1]), BINARY),
    "fit bernoulli": (fit_with(3, loss="bernoulli"), BINARY),
    "fit poisson": (fit_with(3, loss="poisson"), MAIN),
    "fit squared": (fit_with(loss="squared"), MAIN[1:3]),
    "fit degrees": (fit_with(degree_corrected=True), MAIN),
    "fit unobserved": (fit_with(unobserved=HOLES), MAIN),
    "fit unobserved k": (fit_with(3, unobserved=HOLES, degree_corrected=True), MAIN),
    "fit bipartite": (two_mode, MAIN[:4]),
    "communities": (srgw.communities, MAIN[:4]),
    "description_length": (
        partial(srgw.description_length, labels=blocks(60)[1], degree_corrected=True),
        MAIN[:4],
    ),
    "smooth": (srgw.smooth, [*MAIN, "narrow values"]),
    "smooth unobserved": (partial(srgw.smooth, unobserved=HOLES), MAIN[1:3]),
    "smooth bipartite": (
        lambda E, device: srgw.smooth(E[:40], bipartite=True, device=device),
        BINARY,
    ),
    "SRGWClustering": (
        lambda E, device: srgw.SRGWClustering(3, device=device).fit(E).model_,
        BINARY,
    ),
    "fit_many": (many_with(), MAIN[:3]),
    "fit_many k": (many_with(3, weights=[1, 2]), [*MAIN, "huge values"]),
    "fit_many degrees": (many_with(3, degree_corrected=True), BINARY),
    "fit_many aligned": (many_with(aligned=True), MAIN),
    "fit_many labels": (many_with(aligned=True, labels=blocks(60)[1]), MAIN),
    "fit_many packed": (packed, BINARY[:1]),
    "Barycenter.transform": (transform(), MAIN),
    "Barycenter.transform degrees": (transform(degree_corrected=True), BINARY),
    "Barycenter.transform aligned": (transform(aligned=True), BINARY),
    "smooth_many": (
        lambda E, device: srgw.smooth_many(variants(E, 2), device=device),
        MAIN[:3],
    ),
    "BlockModel.memberships": (memberships, MAIN),
    "compare": (compare, MAIN),
    "srgw_loss": (objective(srgw.srgw_loss), KINDS),
    "srgw_loss poisson": (objective(srgw.srgw_loss, loss="poisson"), MAIN),
    "round_coupling": (objective(srgw.round_coupling), KINDS),
    "round_coupling bernoulli": (objective(srgw.round_coupling, loss="bernoulli"), BINARY),
    "frank_wolfe_gap": (objective(srgw.frank_wolfe_gap), KINDS),
    "cka_graph": (lambda E, device: srgw.cka_graph(E, device=device), ["layers"]),
    "cka_graph rbf": (partial(srgw.cka_graph, kernel="rbf", debiased=True), ["layers"]),
    "run_study": (study, ["binary"]),
}


def cases(*names):
    return [(name, kind) for name in names or CALLS for kind in CALLS[name][1]]


def assert_same(found, expected):
    if isinstance(expected, srgw.SmoothModel):
        found, expected = found.probabilities(), expected.probabilities()
        np.testing.assert_allclose(found, expected, atol=0.02 * np.ptp(expected))
    elif isinstance(expected, srgw.BlockModel | srgw.Barycenter):
        assert same_partition(np.hstack(found.labels), np.hstack(expected.labels))
        assert found.loss == pytest.approx(expected.loss, rel=1e-3)
        assert_same(np.sort(found.B, None), np.sort(expected.B, None))
    else:
        assert not isinstance(found, torch.Tensor)
        np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-5)


def check(call, E, simulator=SimulatedDevice):
    """`call` keeps each device's rules, does its work there, and agrees with the CPU."""
    expected = call(E, device="cpu")
    for kind in DEVICES:
        with simulator(kind) as device:
            found = call(E, device=kind)
        assert device.peak >= E.size, "the graph never reached the device"
        assert_same(found, expected)


def test_every_public_call_that_takes_a_device_is_tested():
    public = {name: getattr(srgw, name) for name in srgw.__all__ if "Warning" not in name}
    for name in [name for name in public if inspect.isclass(public[name])]:
        methods = inspect.getmembers(public[name], inspect.isfunction)
        public |= {f"{name}.{method}": f for method, f in methods if method[0] != "_"}
    takers = {name for name in public if "device" in inspect.signature(public[name]).parameters}
    assert takers <= {name.split()[0] for name in CALLS}


def set_thresholds(monkeypatch, **values):
    srgw.fit_many, srgw.smooth  # noqa: B018 (this loads their modules)
    modules = [module for name, module in sys.modules.items() if name.startswith("srgw_book.")]
    for name, value in values.items():
        holders = [module for module in modules if name in vars(module)]
        assert holders, f"there is no threshold called {name}"
        for module in holders:
            monkeypatch.setattr(module, name, value)


@pytest.fixture
def hasty(monkeypatch):
    """`smooth` repeats the same calls many times on a small graph; a few are enough here."""
    set_thresholds(monkeypatch, DEALT_UP_TO=(np.inf,), TRIAL_FITS=1, FINAL_FITS=2)


@pytest.mark.parametrize(("name", "kind"), cases())
def test_a_call_agrees_with_the_cpu(hasty, name, kind):
    check(CALLS[name][0], graph(kind))


@pytest.fixture
def large(monkeypatch):
    """Lower the thresholds on size, so that a small graph takes the paths of a large one."""
    set_thresholds(monkeypatch, chunk_size=lambda like: 700 if like.is_cpu else 1900)
    set_thresholds(monkeypatch, SOFT_NUMBERS=0, LARGE=0)


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        *cases("fit k", "fit degrees", "fit_many k", "srgw_loss poisson"),
        *(
            (name, kind)
            for name in ("fit", "communities", "smooth", "fit unobserved")
            for kind in MAIN[1:3]
        ),
    ],
)
def test_a_call_agrees_with_the_cpu_beyond_the_thresholds(large, hasty, name, kind):
    check(CALLS[name][0], graph(kind))


@pytest.mark.parametrize("kind", ["huge values", "narrow values", "loops"])
def test_a_graph_that_is_several_chunks_on_the_cpu_and_one_on_the_device(kind):
    check(fit_with(3), graph(kind, 600))


@pytest.mark.parametrize("layout", [torch.strided, torch.sparse_coo])
@pytest.mark.parametrize("name", ["fit k", "srgw_loss"])
def test_a_tensor_is_used_where_it_is(name, layout):
    def call(E, device):
        tensor = torch.tensor(E, dtype=torch.float32)
        tensor = tensor if layout == torch.strided else tensor.to_sparse()
        if name == "srgw_loss":
            rest = (torch.tensor(a, dtype=torch.float32).to(device) for a in split(E)[1:])
            return srgw.srgw_loss(tensor.to(device), *rest)
        return CALLS[name][0](tensor.to(device), device=None)

    check(call, graph("weighted"))


@pytest.mark.parametrize("kind", BINARY)
@pytest.mark.parametrize(("above", "error"), [(0, AssertionError), (400, DeviceError)])
def test_the_check_fails_if_transfers_are_deleted(kind, above, error):
    """All of them, or only those as large as the graph."""

    class Forgetful(SimulatedDevice):
        def _transfer(self, tensor, there):
            deleted = there and tensor.numel() > above
            return tensor if deleted else super()._transfer(tensor, there)

    with pytest.raises(error, match="never reached|and the CPU"):
        check(fit_with(3), graph(kind), Forgetful)


def test_the_check_fails_if_the_device_is_ignored():
    with pytest.raises(AssertionError, match="never reached"):
        check(lambda E, device: srgw.fit(E, 3), graph("binary"))


@pytest.mark.parametrize("kind", MAIN)
def test_rounding_asks_no_more_of_the_device_for_more_split_nodes(kind):
    def traffic(count):
        with SimulatedDevice("cuda") as device:
            srgw.round_coupling(*split(graph(kind, 240), count), device="cuda")
        return device.calls, device.synchronisations

    assert traffic(10) == traffic(200)


@pytest.mark.parametrize("name", ["fit k", "fit", "smooth", "fit_many k", "cka_graph"])
def test_a_graph_too_large_for_the_device_is_refused_in_words(name):
    E = graph("layers", 240)
    with (
        SimulatedDevice("cuda", capacity=3 * E.size),
        pytest.raises(TooLargeError, match="cuda"),
    ):
        CALLS[name][0](E, device="cuda")


def test_memory_is_asked_for_as_torch_2_4_allows(monkeypatch):
    """It has no query for Apple's GPUs. The simulated CUDA always insists on an index."""
    with SimulatedDevice("mps"), monkeypatch.context() as patch:
        patch.delattr(torch.mps, "recommended_max_memory")
        assert srgw.fit(graph("binary"), 3, device="mps").k == 3
        with pytest.raises(TooLargeError, match="mps"):
            require_memory(1e18, "This", "ask for less", "mps")


@pytest.mark.parametrize("soft_numbers", [0, np.inf])
def test_a_device_without_doubles_counts_more_than_2_to_the_24_edges(monkeypatch, soft_numbers):
    set_thresholds(monkeypatch, SOFT_NUMBERS=soft_numbers)
    n, degree = 30_000, 600
    steps = np.r_[1 : degree // 2 + 1, -degree // 2 : 0].astype(np.int32)
    columns = np.sort((np.arange(n, dtype=np.int32)[:, None] + steps) % n).ravel()
    starts = degree * np.arange(n + 1, dtype=np.int32)
    E = sp.csr_array((np.ones(n * degree, np.float32), columns, starts))
    with SimulatedDevice("mps"):
        model = srgw.fit(E, 1, init=np.zeros(n), device="mps")
    assert E.nnz > 2**24
    assert model.B == pytest.approx(degree / (n - 1))
    assert model.history[-1] == pytest.approx(model.loss, rel=1e-4)


def quoted_memory():
    """The cells of the GPU chapter's table: a call, a kind of graph, and bytes per pair."""
    cells = nbformat.read(
        Path(__file__).parents[1] / "nbs/guides/gpu.ipynb", as_version=4
    ).cells
    text = "\n".join(cell.source for cell in cells)
    for call, *figures in re.findall(r"^\| `(.+)` \| (\d+) \| (\d+) \| (\d+) \|$", text, re.M):
        for kind, figure in zip(["binary", "weighted", "directed"], figures, strict=True):
            yield call, kind, int(figure)


@pytest.mark.parametrize(("call", "kind", "quoted"), list(quoted_memory()))
def test_the_gpu_chapter_quotes_the_peak_memory(call, kind, quoted, monkeypatch):
    set_thresholds(monkeypatch, chunk_size=lambda like: 2**14)
    E = graph(kind, 900)
    names = {
        name: partial(getattr(srgw, name), device="cuda")
        for name in ("fit", "smooth", "communities")
    }
    with SimulatedDevice("cuda") as device:
        eval(call, names | {"graph": E, "k": 3})
    assert device.peak / E.size == pytest.approx(quoted, rel=0.15, abs=1)

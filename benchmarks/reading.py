"""Time `read_graph` on large edge lists, against `pandas.read_csv` with `factorize`.

Run `python benchmarks/reading.py [--edges N ...] [--out FILE]`. Each reading runs three times,
in fresh processes, and the median counts. Seconds are by the clock, and memory is the rise in
peak resident size, both after imports. pandas parses and numbers the nodes; `read_graph` also
sorts their names and builds the matrix. The command is `srgw fit --communities --out`.
"""

import argparse
import resource
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from srgw_book import communities, read_graph
from srgw_book.statistics.models import planted_with_hubs

KINDS: dict[str, dict[str, Any]] = {
    "numbers": {},
    "names": {},
    "names and weights": {},
    "decimal commas": {"sep": ";", "decimal": ","},
}


def write_edges(path: Path, edges: int, kind: str) -> None:
    """About so many edges of a planted graph, shuffled, and each written either way round."""
    rng, n = np.random.default_rng(0), edges // 10
    ends = np.transpose(sparse.triu(planted_with_hubs(n)[0]).nonzero())
    ends, edges = rng.permuted(rng.permutation(ends), axis=1), len(ends)
    nodes = (
        np.array([f"user{i}" for i in range(n)], object) if "names" in kind else np.arange(n)
    )
    table = pd.DataFrame(nodes[ends], columns=["source", "target"])
    if kind not in ("numbers", "names"):
        table["weight"] = rng.integers(1, 10**8, edges) / 10**6
    table.to_csv(path, index=False, **KINDS[kind])


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def measure(path: Path, dialect: dict[str, Any] | None) -> tuple[float, float]:
    """Seconds and megabytes: of pandas if it is told the `dialect`, else of `read_graph`."""
    memory, start = peak_megabytes(), time.perf_counter()
    if dialect is None:
        read_graph(path)
    else:
        table = pd.read_csv(path, **dialect)
        pd.factorize(pd.concat([table.source, table.target]))
    return time.perf_counter() - start, max(1, peak_megabytes() - memory)


def fit_and_command(path: Path) -> tuple[float, float]:
    """The seconds of the fit alone, and of the whole command."""
    communities(planted_with_hubs(300_000)[0])  # compiles every loop
    graph = read_graph(path)
    start = time.perf_counter()
    communities(graph)
    middle = time.perf_counter()
    script = "import sys; from srgw_book.front.cli import main; sys.exit(main())"
    options = "--communities", "--force", "--out", str(path.parent / "results")
    command = [sys.executable, "-c", script, "fit", str(path), *options]
    subprocess.run(command, check=True, capture_output=True)
    return middle - start, time.perf_counter() - middle


def benchmark(sizes: list[int]) -> pd.DataFrame:
    """One row for each size and kind of file."""
    rows = []
    # Files are written in a child too: a process inherits its parent's peak memory.
    pool = ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)
    with pool, TemporaryDirectory() as folder:
        path = Path(folder, "edges.csv")
        for (kind, dialect), edges in product(KINDS.items(), sizes):
            pool.submit(write_edges, path, edges, kind).result()
            runs = [
                [pool.submit(measure, path, side).result() for side in (None, dialect)]
                for _ in range(3)
            ]
            (seconds, memory), (peer_seconds, peer_memory) = np.median(runs, 0)
            whole = kind == "names" and edges >= 10**7
            fit, command = (
                pool.submit(fit_and_command, path).result() if whole else (np.nan, np.nan)
            )
            rows.append(
                {
                    "kind": kind,
                    "edges": edges,
                    "file_mb": path.stat().st_size / 1e6,
                    "seconds": seconds,
                    "peak_mb": memory,
                    "time_over_pandas": seconds / peer_seconds,
                    "memory_over_pandas": memory / peer_memory,
                    "fit_seconds": fit,
                    "command_seconds": command,
                }
            )
    return pd.DataFrame(rows).round(2)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--edges", type=int, nargs="+", default=[10**7])
    parser.add_argument("--out", type=Path, help="also write the table to this CSV file")
    args = parser.parse_args()
    results = benchmark(args.edges)
    print(results.to_string(index=False))
    if args.out:
        results.to_csv(args.out, index=False)

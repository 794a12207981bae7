"""Numba's cache may be damaged, and Numba may be switched off."""

import os
import subprocess
import sys

from test_communities import KERNEL

EVERY_LOOP = """
import networkx as nx, srgw_book
from srgw_book.core.compiled import compiled
assert compiled(len) is len
G = nx.disjoint_union(nx.connected_caveman_graph(30, 6), nx.path_graph(2))
model = srgw_book.communities(G)
five = srgw_book.fit(G, 5, degree_corrected=True)
print(model.k, five.k, model.coarsen(2).memberships(G).shape)
"""


def printed(*command, **environment):
    done = subprocess.run(
        [sys.executable, *command], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


def test_a_damaged_cache_costs_one_compilation(tmp_path):
    def compiles():
        script = "import sys; sys.path.append(sys.argv[1]); import kernel"
        done = printed("-c", script, tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
        assert done.stdout == "2 3.0\n"
        return "compiling" in done.stderr

    (tmp_path / "kernel.py").write_text(KERNEL)
    assert compiles()
    for ending in "nbi", "nbc":
        for file in tmp_path.rglob(f"*.{ending}"):
            file.write_bytes(file.read_bytes()[:30])
        assert [compiles(), compiles()] == [True, False]


def test_the_loops_run_as_plain_python():
    assert (
        printed("-W", "error::RuntimeWarning", "-c", EVERY_LOOP, NUMBA_DISABLE_JIT="1").stdout
        == "31 5 (182, 3)\n"
    )

"""The first call compiles what it needs, once, whatever the folders allow and numba changes."""

import os
import shutil
import subprocess
import sys
import tempfile

import pytest

import causallearn_sigma

from .test_runtime import python

# The smallest kernel stands for all three. It must find that one of two columns causes the other.
GUIDE = """
import numpy as np
from causallearn_sigma.support.runtime import Runtime, TaskControl
from causallearn_sigma.solvers.search.orders import Regressions, anneal, compile_orders
compile_orders(Runtime(show_progress=True))
data = Regressions(
    np.array([[[1, 0.8], [0.8, 1]]] * 2), np.array([[0, 1], [1, 0]]), np.full(2, 100.0),
    np.full(2, 5.0), np.arange(3), np.array([[1], [0]]),
)
assert anneal(data, 0, TaskControl())[1].sum() == 1
"""


@pytest.fixture
def site(tmp_path):
    """A copy of the package without numba's cache, and the environment that uses it."""
    copy = tmp_path / "site" / "causallearn_sigma"
    ignore = shutil.ignore_patterns("*.nbi", "*.nbc")
    shutil.copytree(causallearn_sigma.__path__[0], copy, ignore=ignore)
    home = {"XDG_CACHE_HOME": str(tmp_path / "home"), "HOME": str(tmp_path / "home")}

    def run(before="", **environment):
        code = f"import sys; sys.path.insert(0, {str(copy.parent)!r})\n{before}\n{GUIDE}"
        return python(code, **{**home, "NUMBA_CACHE_DIR": "", **environment}).stderr

    return run


def read_only(*folders):
    """Return code after which numba cannot write to these folders, even as root."""
    return f"""
import tempfile
def refuse(*arguments, dir=None, allowed=tempfile.TemporaryFile, **options):
    if str(dir).startswith({tuple(map(str, folders))!r}):
        raise PermissionError(dir)
    return allowed(*arguments, dir=dir, **options)
tempfile.TemporaryFile = refuse
"""


def test_a_cache_is_filled_once_repaired_and_read_where_it_cannot_be_written(site, tmp_path):
    assert "Compiling the solver, once" in site()
    (index,) = (tmp_path / "site").rglob("*.nbi")
    index.write_bytes(index.read_bytes()[:100])
    assert "Compiling the solver, once" in site()
    assert "Compiling" not in site(read_only(tmp_path / "site", tmp_path / "home"))
    assert not list((tmp_path / "home").rglob("*.nbi"))
    assert "Compiling" not in site(read_only(tmp_path / "site"))
    assert list((tmp_path / "home").rglob("*.nbi"))


def test_a_warm_user_cache_is_read_where_nothing_can_be_written(site, tmp_path):
    assert "Compiling" in site(read_only(tmp_path / "site"))
    assert "Compiling" not in site(read_only(tmp_path / "site", tmp_path / "home"))


def test_a_chosen_cache_is_read_where_it_cannot_be_written(site, tmp_path):
    chosen = {"NUMBA_CACHE_DIR": str(tmp_path / "chosen")}
    assert "Compiling" in site(**chosen)
    assert "Compiling" not in site(read_only(tmp_path / "chosen"), **chosen)


def test_without_any_folder_the_call_works_and_says_what_to_do(site, tmp_path):
    assert "Set NUMBA_CACHE_DIR" in site(read_only(tmp_path, tempfile.gettempdir()))


def test_a_change_in_numbas_private_parts_costs_only_speed(site):
    option_gone = "from causallearn_sigma.solvers.compiled.shortcuts import OPTIONS\n"
    option_gone += "OPTIONS['_no_longer_known'] = True"
    class_moved = "import numba.core.ccallback  # numba's own last use of the class\n"
    class_moved += "del numba.core.compiler.Compiler"
    assert "Compiling" in site(class_moved)
    assert "Compiling" not in site(option_gone)


def test_a_process_says_once_that_it_is_compiling(site):
    another = """
from causallearn_sigma.support.runtime import Runtime
from causallearn_sigma.solvers.compilation import Kernel, compile_kernel
from causallearn_sigma.solvers.compiled.bits import lowest
def first(mask):
    return lowest(mask)
kernel = Kernel(first)
compile_kernel(kernel, lambda: kernel(4), Runtime(show_progress=True))
"""
    assert site(another).count("Compiling") == 1


def test_a_call_loads_only_the_kernels_that_it_needs():
    code = """
import causallearn_sigma as cs
from causallearn_sigma.solvers.compiled import branch, orders, walk
cs.solve([cs.Statement("a", "b", weight=-1)], "ab", prove="none")
print(walk.walk.is_ready, branch.explore.is_ready, orders.move_nodes.is_ready)
"""
    assert python(code).stdout.split() == ["True", "False", "False"]


def test_after_warming_no_call_compiles():
    command = [sys.executable, "-m", "causallearn_sigma", "warm"]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    kept = os.listdir(said.removeprefix("The compiled solver is in ").strip())
    assert {"orders", "walk", "branch"} <= {n.split(".")[0] for n in kept if n.endswith(".nbi")}
    call = "from causallearn_sigma import *; sigma_cd(random_mscm(7, seed=0).sample(99, seed=0))"
    assert "Compiling" not in python(call).stderr

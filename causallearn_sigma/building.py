"""The step of `pip install` that compiles the kernels, so that a first call need not.

Only setuptools loads this file, and before the package's dependencies are installed.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from setuptools.command.build_py import build_py

# A bare module stands in for the package's `__init__`, since the solvers need only numba.
COMPILE_ALL = """
import sys, types
package = sys.modules["causallearn_sigma"] = types.ModuleType("causallearn_sigma")
package.__path__ = sys.argv[1:]
from causallearn_sigma.runtime import Runtime
from causallearn_sigma.solvers.proofs.branch_and_bound import compile_prover
from causallearn_sigma.solvers.scorer import compile_search
from causallearn_sigma.solvers.search.orders import compile_orders
for compile_one in (compile_orders, compile_search, compile_prover):
    compile_one(Runtime())
"""


class BuildWithKernels(build_py):
    def run(self) -> None:
        super().run()
        package = Path("." if self.editable_mode else self.build_lib, "causallearn_sigma").resolve()
        prebuilt = package / "solvers" / "compiled" / "prebuilt"
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, "-B", "-c", COMPILE_ALL, str(package)]
            failed = subprocess.run(
                command, env={**os.environ, "NUMBA_CACHE_DIR": cache}
            ).returncode
            shutil.rmtree(prebuilt, ignore_errors=True)
            if failed:
                self.warn("The kernels could not be compiled now, so the first call will do it.")
                return
            prebuilt.mkdir()
            for file in Path(cache).rglob("*.nb[ic]"):
                shutil.copy(file, prebuilt)

import os
import subprocess
import sys

import pytest

from linksim.kernels.cache import helper_files

COUNT_HITS = """
from linksim.modem import sources
assert sources.PRBS(7)(8).tolist() == sources.PRBS(7)(9)[:8].tolist()
print(sum(sources._shift.stats.cache_hits.values()))
"""
LINK = """
import linksim as ls
receivers = {"lms": ls.DFE(5, 2, "lms"), "cma": ls.Linear(5, "cma"), "mlse": ls.MLSE(), "mmse": ls.MMSE(5)}
sender = ls.Convolutional(["7", "5"]) >> ls.PSK(4)
link = ls.Link(sender, ls.FIR([1, 0.5j]) >> ls.AWGN(), receivers, bits=40, training=30)
wires = link.probe(ebn0_db=1)
print([float(abs(wire).mean().round(3)) for wire in wires.values()])
"""


def run(code, **environment):
    return subprocess.check_output([sys.executable, "-c", code], env={**os.environ, **environment}, text=True)


def test_kernels_come_from_the_cache_until_a_helper_changes(tmp_path):
    changed = "from linksim.kernels import cache\ncache._helper_digest = lambda: 'other'"
    assert [int(run(start + COUNT_HITS, NUMBA_CACHE_DIR=str(tmp_path))) for start in ("", "", changed)] == [0, 1, 0]


@pytest.mark.parametrize("name", ["_load_overload", "_source_stamp"])
@pytest.mark.slow
def test_the_stock_cache_takes_over_if_numba_renames_its_private_parts(tmp_path, name):
    renamed = f"""
import inspect, numba.core.caching as caching, numba.core.dispatcher as dispatcher
source = inspect.getsource(caching).replace("self.{name}", "self._renamed").replace("def {name}", "def _renamed")
exec(source, vars(caching))
dispatcher.FunctionCache = caching.FunctionCache
"""
    assert [int(run(renamed + COUNT_HITS, NUMBA_CACHE_DIR=str(tmp_path))) for _ in range(2)] == [0, 1]


def test_the_files_that_share_helpers_are_found():
    names = {f"{path.parent.name}/{path.name}" for path in helper_files()}
    assert {"core/slicer.py", "simd/memory.py", "adaptive/lms.py", "speech/gsm_arithmetic.py"} <= names
    assert "link/plan.py" not in names


@pytest.mark.slow
def test_kernels_give_the_same_signals_as_plain_python():
    assert run(LINK, NUMBA_DISABLE_JIT="1") == run(LINK)

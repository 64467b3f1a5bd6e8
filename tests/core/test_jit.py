import os
import subprocess
import sys

CODE = """
import sys
from linksim.core import jit
if sys.argv[1] == "changed":
    jit._helper_digest = lambda: "other"
from linksim.modem import sources
sources.PRBS(7)(1)
print(sum(sources._shift.stats.cache_hits.values()))
"""


def test_kernels_come_from_the_cache_until_a_helper_changes(tmp_path):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    hits = [
        subprocess.check_output([sys.executable, "-c", CODE, state], env=environment)
        for state in ("new", "same", "changed")
    ]
    assert list(map(int, hits)) == [0, 1, 0]

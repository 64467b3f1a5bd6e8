"""Settings shared by the tests and the doctests."""

import hashlib
import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parent

# Numba notices a change only in a kernel's own file, not in the helpers it inlines, so key the cache by all of them.
_sources = sorted(path for package in ("linksim", "channels", "equalizers") for path in (ROOT / package).rglob("*.py"))
_kernels = b"".join(text for path in _sources if b"core.jit" in (text := path.read_bytes()) or b"numba" in text)
# Each test process has a cache of its own, because Numba's index is not safe against two writers.
_cache = Path(hashlib.sha256(_kernels).hexdigest()[:12], os.environ.get("PYTEST_XDIST_WORKER", "gw0"))
os.environ["NUMBA_CACHE_DIR"] = str(ROOT / ".numba_cache" / _cache)
os.environ["MPLBACKEND"] = "agg"


@pytest.fixture(autouse=True)
def _doctest_names(doctest_namespace):
    import numpy as np

    import linksim as ls

    doctest_namespace.update(ls=ls, np=np)

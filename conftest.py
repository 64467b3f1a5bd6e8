"""Settings shared by the tests and the doctests."""

import gc
import os
import signal

import pytest

os.environ["MPLBACKEND"] = "agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # The cores belong to the test workers.
gc.set_threshold(200_000)  # Compiling makes millions of objects that last.
signal.signal(signal.SIGINT, signal.default_int_handler)  # In a background job, children would ignore Ctrl-C.


@pytest.fixture(autouse=True)
def _doctest_names(doctest_namespace):
    import numpy as np

    import linksim as ls

    doctest_namespace.update(ls=ls, np=np, __name__="__main__")  # An example's classes are a user's.

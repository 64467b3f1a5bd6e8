import os
import sys
import tomllib

import pytest

from tests import public_names
from tests.support import ROOT


@pytest.mark.skipif(os.environ.get("CI") != "true", reason="only CI must run on the oldest Python")
def test_ci_runs_on_the_oldest_declared_python():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["requires-python"]
    assert declared == ">={}.{}".format(*sys.version_info)


def test_released_names_still_hold_and_new_ones_are_recorded():
    promised, present = public_names.promised(), public_names.present()
    assert promised - present == set(), "programs that use these would break"
    assert present - promised == set(), "record them with: python -m tests.public_names"

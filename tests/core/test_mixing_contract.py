"""What every block promises, for the blocks whose signals have an axis of antennas."""

import numpy as np
import pytest

import linksim as ls
from linksim.core.streaming import feed
from linksim.link.link import trial_at
from tests.core.mixing_links import MIXING_LINKS

pytestmark = pytest.mark.slow


@pytest.fixture(params=MIXING_LINKS, ids=lambda kind: kind.__name__)
def placed(request):
    """The block's stage in its link, and three frames of its input."""
    transmitter, channel, receiver = MIXING_LINKS[request.param]
    trial = trial_at(ls.Link(transmitter, channel, {"own": receiver}, bits=40_000), {"snr_db": 20}, 1)
    signal = trial.clock(3)
    for stage in (*trial.front, *trial.backs["own"]):
        if type(stage.block) is request.param:
            return stage, signal
        signal = stage.step(0, signal, None)
    raise AssertionError(f"the link has no {request.param.__name__}")


def assert_same(actual, expected):
    assert actual.shape == expected.shape and actual.dtype == expected.dtype and actual.size
    np.testing.assert_allclose(actual, expected, atol=1e-4)  # The link runs in single precision.


def test_any_chunking_gives_the_same_output(placed):
    stage, signal = placed
    whole = feed(stage.block.reset(stage.seed, 0), signal)
    block = stage.block.reset(stage.seed, 0)
    chunks = [feed(block, part) for part in np.split(signal, [0, 1, 1, 2, 5, 70, 199, 9001], axis=-1)]
    assert_same(np.concatenate(chunks, axis=-1), whole)


def test_a_batch_equals_its_single_streams_and_leaves_its_input_alone(placed):
    stage, signal = placed
    signal.flags.writeable = False
    batch = feed(stage.block.reset(stage.seed, 0), signal)
    assert_same(feed(stage.block.reset(stage.seed, 0), signal[:1]), batch[:1])

import itertools

import numpy as np
import pytest

import linksim as ls
from equalizers.trellis_steps import trellis_steps


@pytest.mark.parametrize(("modulator", "taps"), [(ls.PSK(2), [0.4, 0.8, 0.4, 0.1]), (ls.PSK(4), [1, 0.7j])])
def test_every_survivor_is_the_best_of_all_sequences_into_its_state(modulator, taps, tmp_path):
    points, memory = modulator.points, len(taps) - 1
    received = np.random.default_rng(1).normal(size=6)
    search, best = trellis_steps(received, np.array(taps), points), {}
    for indices in itertools.product(range(len(points)), repeat=6):
        metric = np.sum(np.abs(received - np.convolve(points[[0] * memory + list(indices)], taps, "valid")) ** 2)
        best[indices[: -memory - 1 : -1]] = min(best.get(indices[: -memory - 1 : -1], (np.inf,)), (metric, indices))
    for state, symbols in enumerate(search.states):
        metric, indices = best[tuple(symbols)]
        assert search.path_metrics[-1, state] == pytest.approx(metric)
        assert tuple(search.states[search.path(state)[1:], 0]) == indices
    texts = {text.get_text() for text in ls.plot_trellis(received, taps, modulator, tmp_path / "a.svg").axes[0].texts}
    assert f"{min(best.values())[0]:.2f}" in texts


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(([1] * 25, [1, 1]), "1 to 24 samples"), (([1], [1]), "2 to 16 states"), (([1], [1] * 6), "2 to 16 states")],
)
def test_what_cannot_be_drawn_is_refused(arguments, message):
    with pytest.raises(ls.LinksimError, match=message):
        ls.plot_trellis(*arguments, ls.PSK(2))

import numpy as np
import pytest
from scipy import signal as scipy_signal

import linksim as ls


class Split(ls.Block):
    outputs = ("real", "imaginary")

    def process(self, signal):
        return signal.real, signal.imag


def test_two_feedback_loops_equal_a_recursive_filter():
    blocks = {
        "a": ls.Add(),
        "b": ls.Add(),
        "d2": ls.Delay(2),
        "d3": ls.Delay(3),
        "g2": ls.Gain(0.5),
        "g3": ls.Gain(0.2j),
    }
    wires = [
        ("input", "a.first"),
        ("a", "b.first"),
        ("b", "output"),
        ("b", "d2"),
        ("b", "d3"),
        ("d2", "g2"),
        ("d3", "g3"),
    ]
    graph = ls.Graph(blocks, [*wires, ("g2", "a.second"), ("g3", "b.second")])
    samples = np.random.default_rng(1).normal(size=101)
    np.testing.assert_allclose(graph(samples), scipy_signal.lfilter([1], [1, 0, -0.5, -0.2j], samples))


def test_named_inputs_outputs_and_probes():
    graph = ls.Graph(
        {"split": Split(), "sum": ls.Add()},
        [
            ("input.x", "split"),
            ("split.real", "sum.first"),
            ("input.y", "sum.second"),
            ("sum", "output.total"),
            ("split.imaginary", "output.rest"),
        ],
    )
    probe = graph.probe("split.real")
    graph([1 + 2j], [10.0])
    total, rest = graph([3 + 4j], [20.0])
    assert (total.tolist(), rest.tolist(), probe.data.tolist()) == ([23], [4], [1, 3])
    assert graph.reset() and probe.data.size == 0


@pytest.mark.parametrize(
    ("wires", "message"),
    [
        ([("input", "sum.first"), ("sum", "gain"), ("gain", "sum.second"), ("sum", "output")], "no delay"),
        ([("input", "sum.first"), ("sum", "gain"), ("gain", "output")], "nothing is wired to 'sum.second'"),
        ([("input", "sum")], "sum.first or sum.second"),
        ([("input", "sum.frist")], "Did you mean 'first'"),
        ([("input", "gian")], "Did you mean 'gain'"),
        ([("input", "gain"), ("sum", "gain")], "two wires end"),
    ],
)
def test_wiring_mistakes(wires, message):
    with pytest.raises(ls.LinksimError, match=message):
        ls.Graph({"sum": ls.Add(), "gain": ls.Gain()}, wires)


def test_a_chain_tells_its_blocks_and_aligns_its_output():
    equalizer = ls.DFE(11, 5)
    chain = ls.PSK(8) >> ls.Training(200) >> ls.FIR("proakis-a") >> ls.AWGN(ebn0_db=25, seed=1) >> equalizer
    chain = chain >> ls.Deframe() >> ls.Demapper()
    bits = ls.PRBS(9)(1000)
    np.testing.assert_array_equal(chain.run(bits), bits)
    assert chain.delay == 0 and chain["dfe"] is equalizer and equalizer.weights.any()


def test_a_receiver_chain_must_be_told_the_channel():
    receiver = ls.MLSE() >> ls.Demapper()
    with pytest.raises(ls.LinksimError, match="must be given 'taps'"):
        receiver([1.0], constellation=ls.PSK(2))
    assert receiver.run([1, -0.5, -1.5, 0.5], taps=[1, 0.5]).tolist() == [0, 1, 1, 0]


def test_an_impossible_order_and_a_shared_block_are_refused():
    with pytest.raises(ls.LinksimError, match="takes bits, but samples arrive"):
        (ls.PSK(2) >> ls.QAM(16))([0, 1])
    gain = ls.Gain()
    with pytest.raises(ls.LinksimError, match="two places"):
        gain >> gain

import warnings

import numpy as np
import pytest

import linksim as ls
from tests.support import assert_ber, one_row


class Thrice(ls.Encoder):
    length: int = 5

    @property
    def sizes(self):
        return self.length, 3 * self.length

    def encode(self, words):
        return np.tile(words, 3)

    def inverse(self):
        return [Adder()]


class Adder(ls.Decoder):
    def decode(self, words):
        return words.reshape(*words.shape[:2], 3, -1).sum(axis=2) < 0


class Voter(ls.Decoder):
    takes, undoes = "bits", Thrice

    def decode(self, words):
        return words.reshape(*words.shape[:2], 3, -1).sum(axis=2) > 1


class Lonely(Thrice):
    def inverse(self):
        return []


@pytest.mark.parametrize("bits", [1, 4, 5, 333])
@pytest.mark.parametrize("inner", [[], [ls.RandomInterleaver(), ls.PSK(4), ls.Pulse()]], ids=["plain", "shaped"])
def test_soft_repetition_equals_the_uncoded_link_at_any_frame_length(bits, inner):
    link = ls.Link([Thrice(), *(inner or [ls.PSK(2)])], ls.Delay(3) >> ls.AWGN(), bits=bits, training=7)
    assert_ber(one_row(link, 3e4, ebn0_db=2), ls.theory_ber(ls.PSK(2), 2))


def test_a_listed_decoder_replaces_the_encoders_own_and_gets_bits_if_it_asks():
    wrong = ls.theory_ber(ls.PSK(2), 4 - 10 * np.log10(3))
    link = ls.Link(Thrice() >> ls.RandomInterleaver() >> ls.PSK(2), receivers=Voter())
    assert_ber(one_row(link, 1e5, ebn0_db=4), 3 * wrong**2 - 2 * wrong**3)


def test_an_encoder_with_no_inverse_takes_a_listed_decoder_or_says_so():
    sender = Lonely() >> ls.RandomInterleaver() >> ls.PSK(2)
    assert_ber(one_row(ls.Link(sender, receivers=Adder()), 1e5, ebn0_db=4), ls.theory_ber(ls.PSK(2), 4))
    with pytest.raises(ls.LinksimError, match="nothing decodes Lonely"):
        ls.Link(sender).probe(ebn0_db=4)


def test_words_of_the_wrong_size_are_refused():
    class Short(Thrice):
        def encode(self, words):
            return np.tile(words, 2)

    with pytest.raises(ls.LinksimError, match=r"return \(streams, words, 15\)"):
        ls.Link(Short() >> ls.PSK(2)).probe(ebn0_db=4)


def test_a_role_in_the_wrong_place_is_refused():
    with pytest.raises(ls.LinksimError, match="belongs in a receiver"):
        ls.Link(ls.PSK(2), ls.Equalizer()).probe()
    with pytest.raises(ls.LinksimError, match="belongs in the transmitter"):
        ls.Link(ls.PSK(2), receivers=Thrice()).probe(ebn0_db=3)


def test_values_that_a_subclass_takes_for_its_own_parameters_get_a_warning():
    class Sub(ls.DFE):
        leak: float = 0.0

    with pytest.warns(
        UserWarning, match="takes these values as leak=11, forward=3.*did you mean forward=11, feedback=3"
    ):
        assert Sub(11, 3).forward == 3
    with warnings.catch_warnings(action="error"):
        assert Sub(0.5, 3).leak == 0.5 and Sub(forward=11, feedback=3).forward == 11

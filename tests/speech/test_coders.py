import io
import warnings

import numpy as np
import pytest
import soundfile

import linksim as ls
from tests.support import one_row, reference_file

WIDTHS = [6, 6, 5, 5, 4, 4, 3, 3, *[7, 2, 2, 6, *[3] * 13] * 4]


def decoded(bits, coder):
    return np.rint(32768 * ls.SpeechDecoder()(bits, code=coder))


def through_soundfile(samples, subtype):
    """The coded bytes, and what they decode to."""
    settings = {"samplerate": 8000, "subtype": subtype, "format": "RAW"}
    soundfile.write(file := io.BytesIO(), samples, **settings)
    data = file.getvalue()
    return data, soundfile.read(io.BytesIO(data), len(samples), dtype="int16", channels=1, **settings)[0]


@pytest.mark.parametrize("number", range(1, 6))
def test_etsi_sequences_bit_for_bit(number):
    def read(kind):
        return np.fromfile(reference_file(f"gsm610/Seq0{number}.{kind}"), "<i2")

    columns = zip(read("cod").reshape(-1, 76).T, WIDTHS, strict=True)
    bits = np.hstack([column[:, None] >> np.arange(width)[::-1] & 1 for column, width in columns]).ravel()
    np.testing.assert_array_equal(decoded(bits, ls.GSMFullRate()), read("out"))
    if number < 5:  # The fifth is for decoders alone.
        np.testing.assert_array_equal(ls.GSMFullRate()(read("inp")), bits)


def awkward_sounds():
    rng, times = np.random.default_rng(1), np.arange(16_000)
    yield from (rng.integers(-peak, peak, 16_000) for peak in (20, 3000, 32768))
    yield from (np.full(16_000, level) for level in (0, 32767, -32768))
    yield from (np.where(times // half % 2, 32767, -32768) for half in (1, 7, 40, 1000))
    yield np.clip(1e6 * ls.read_speech()[:16_000], -32768, 32767)


@pytest.mark.parametrize("samples", list(awkward_sounds()))
def test_gsm_equals_soundfile(samples, tmp_path):
    data, heard = through_soundfile(samples := samples.astype(np.int16), "GSM610")
    ls.write_gsm(tmp_path / "a.gsm", ls.GSMFullRate()(samples))
    assert (tmp_path / "a.gsm").read_bytes() == data
    np.testing.assert_array_equal(decoded(ls.read_gsm(tmp_path / "a.gsm"), ls.GSMFullRate()), heard)
    np.testing.assert_array_equal(32768 * (ls.GSMFullRate() >> ls.SpeechDecoder())(samples), heard)


def test_any_bits_decode_as_in_soundfile(tmp_path):
    ls.write_gsm(tmp_path / "a.gsm", bits := np.random.default_rng(1).integers(0, 2, 260 * 300))
    settings = {"samplerate": 8000, "subtype": "GSM610", "format": "RAW", "channels": 1, "dtype": "int16"}
    expected = soundfile.read(tmp_path / "a.gsm", 160 * 300, **settings)[0]
    np.testing.assert_array_equal(decoded(bits, ls.GSMFullRate()), expected)


@pytest.mark.parametrize("law", ["a", "mu"])
def test_g711_equals_soundfile(law):
    # Implementations round negative samples in different ways, so those are checked through their codes' values.
    data, _ = through_soundfile(samples := np.arange(32768, dtype=np.int16), f"{law[-1].upper()}LAW")
    assert np.packbits(ls.G711(law)(samples)).tobytes() == data
    codes = np.arange(256, dtype=np.uint8)
    settings = {"samplerate": 8000, "subtype": f"{law[-1].upper()}LAW", "format": "RAW", "channels": 1}
    values = soundfile.read(io.BytesIO(codes.tobytes()), dtype="int16", **settings)[0]
    np.testing.assert_array_equal(decoded(np.unpackbits(codes), ls.G711(law)), values)
    np.testing.assert_array_equal(np.packbits(ls.G711(law)(values))[values != 0], codes[values != 0])


def test_adpcm_gains_with_each_bit_and_recovers_from_errors():
    speech = ls.read_speech()
    ratios = [ls.segmental_snr_db(speech, (ls.ADPCM(bits) >> ls.SpeechDecoder())(speech)) for bits in (2, 3, 4, 5)]
    assert min(np.diff(ratios)) > 3 and ratios[2] > 20
    bits = ls.ADPCM()(speech)
    clean = decoded(bits, ls.ADPCM())
    bits[8000:8400] ^= 1
    assert ls.segmental_snr_db(clean[12_000:], decoded(bits, ls.ADPCM())[12_000:]) > 30


def test_the_vocoder_keeps_the_words():
    from pystoi import stoi

    speech = ls.read_speech()
    assert stoi(speech, (ls.LPCVocoder() >> ls.SpeechDecoder()).run(speech)[: len(speech)], 8000) > 0.75


def test_a_clean_link_scores_as_the_coder_alone_does():
    from pystoi import stoi

    speech, row = ls.read_speech(), one_row(ls.Link(ls.GSMFullRate() >> ls.QAM(16)), 1, ebn0_db=30)
    heard = (ls.GSMFullRate() >> ls.SpeechDecoder()).run(speech)[: len(speech)]
    expected = ls.segmental_snr_db(speech, heard), stoi(speech, heard, 8000)
    assert (row["segmental_snr_db"], row["stoi"]) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "subtype", "rate", "channels"),
    [
        ("a.wav", "PCM_U8", 11_025, 1),
        ("a.wav", "PCM_24", 44_100, 2),
        ("a.WAV", "PCM_32", 6000, 1),
        ("a.wav", "DOUBLE", 96_000, 6),
        ("a.flac", "PCM_16", 22_050, 2),
        ("a.ogg", "VORBIS", 48_000, 2),
        ("a.mp3", "MPEG_LAYER_III", 44_100, 2),
    ],
)
def test_sound_files_are_converted_and_the_user_is_told(tmp_path, name, subtype, rate, channels):
    def tone(rate, hz):
        return 0.4 * np.sin(2 * np.pi * hz * np.arange(rate) / rate)

    sound = tone(rate, 440) + tone(rate, 5000) * (rate > 12_000)  # The second must not alias.
    soundfile.write(tmp_path / name, np.tile(sound[:, None], channels), rate, subtype)
    with pytest.warns(UserWarning, match=f"resampled from {rate}"):
        speech = ls.read_speech(tmp_path / name)
    assert ls.segmental_snr_db(tone(8000, 440), speech) > 25


def test_damaged_files_are_named(tmp_path):
    (tmp_path / "text.wav").write_text("hello " * 20)
    soundfile.write(tmp_path / "nan.wav", [0, np.nan], 8000, "FLOAT")
    soundfile.write(tmp_path / "long.wav", np.zeros(3_601_000), 1000, "PCM_U8")
    for name, message in {"text": "no sound file", "nan": "NaN", "long": "one hour", "absent": "absent"}.items():
        with pytest.raises(ls.LinksimError, match=message), warnings.catch_warnings(action="error"):
            ls.read_speech(tmp_path / f"{name}.wav")
    with pytest.raises(ls.LinksimError, match=r"no \.gsm file"):
        ls.read_gsm(tmp_path / "text.wav")

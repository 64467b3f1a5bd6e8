import tomllib

import pytest
import tomli_w

import linksim as ls
from linksim.experiment.file import parse_change
from tests.support import counts

TEXT = """# 20 µs echo
name = "Café"
seed = 1
transmitter = [{ block = "psk", order = 2 }]
channel = [{ block = "fir", taps = [0.8, "0.6j"] }, { block = "awgn" }]

[receivers]
one = [{ block = "linear", length = 5, rule = "lms", step = 0.01 }]

[frame]
bits = 100
training = 50

[sweep]
ebn0_db = { start = 0, stop = 0.3, step = 0.1 }
one.step = [0.01, 0.02]

[stop]
max_bits = 1e3
"""


@pytest.fixture
def load(tmp_path):
    def load(text=TEXT, *changes, encoding="utf-8"):
        (tmp_path / "link.toml").write_bytes(text.encode(encoding))
        return ls.load_experiment(tmp_path / "link.toml", dict(map(parse_change, changes)))

    return load


def test_ranges_include_their_end_and_dotted_keys_are_axes(load):
    assert load().axes == {"ebn0_db": [0, 0.1, 0.2, 0.3], "one.step": [0.01, 0.02]}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_files_from_windows_editors_read_like_clean_ones(load, encoding, newline):
    assert load(TEXT.replace("\n", newline), encoding=encoding)._description() == load()._description()


def test_a_legacy_code_page_is_read_and_mentioned(load):
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert load(encoding="cp1252").name == "Café"


def test_names_in_any_letter_case(load):
    shouted = load(TEXT.upper()).run()
    assert [row[1:] for row in counts(shouted)] == [row[1:] for row in counts(load().run())]


def test_the_resolved_experiment_runs_again_to_the_same_counts(load):
    results = load().run()
    assert counts(load(tomli_w.dumps(results.experiment)).run()) == counts(results)
    assert tomllib.loads(tomli_w.dumps(results.experiment))["receivers"]["one"][0]["step"] == 0.01


def test_set_changes_any_setting(load):
    changes = [
        "seed=7",
        "stop.max_bits=2e3",
        "frame.bits=200",
        "receivers.one.0.length=7",
        "taps=proakis-b",
        "PSK.order=4",
    ]
    described = load(TEXT, *changes, "sweep.ebn0_db.stop=0.1", "one.step=0.1,0.2")._description()
    assert (described["seed"], described["stop"], described["frame"]["bits"]) == (7, {"max_bits": 2000}, 200)
    assert described["receivers"]["one"][0]["length"] == 7 and described["transmitter"][0]["order"] == 4
    assert described["channel"][0]["taps"] == [0.407, 0.815, 0.407]
    assert described["sweep"] == {"ebn0_db": [0, 0.1], "one.step": [0.1, 0.2]}
    with pytest.raises(ls.LinksimError, match="is swept"):
        load(TEXT, "step=0.5")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[receivers]", "[recievers]", "Did you mean 'receivers'"),
        ('"awgn"', '"agwn"', r"channel\[1\].*Did you mean 'awgn'"),
        ('"psk", order = 2', '"16QAM"', 'block = "qam", order = 16'),
        ("length", "lenght", r"receivers.one\[0\].*Did you mean 'length'"),
        ("max_bits", "max_bit", "stop.*Did you mean 'max_bits'"),
        ("ebn0_db", "ebno_db", "sweep.*Did you mean 'ebn0_db'"),
        ("one.step", "on.step", "Did you mean 'one'"),
        ("step = 0.1", "step = 0", "never gets"),
        ("step = 0.1", "step = 1e-9", "limit of 4096"),
        ("[0.01, 0.02]", "[]", "empty"),
        ("[0.01, 0.02]", "[0.01, 0.01]", "twice"),
        ("[0.01, 0.02]", "[0.01, nan]", "finite"),
        ("[0.01, 0.02]", '[0.01, "x"]', "must be a number"),
        ('[0.8, "0.6j"]', "[]", "taps.*empty"),
        ('"0.6j"', "0.6j", "line 5.*in quotes"),
        ('"awgn"', "\u201cawgn\u201d", "plain quotes"),
        ("seed = 1", "seed = -1", "seed must be"),
        ("seed = 1", "seed = 1\nSEED = 2", "twice"),
        ("bits = 100", "bits = 1e13", "frame.*too large"),
        ("training = 50", "training = 0", r"receivers.one\[0\].*\[frame\]"),
        ("training = 50", "seed = 2", "move it to the top"),
        ('{ block = "psk", order = 2 }', "", "no transmitter"),
        ('block = "psk",', "", '"block" is missing'),
        ('"linear"', '"nowhere:Thing"', "put nowhere.py"),
        ("# 20", "#" * 2**20, "limit of 1 MB"),
    ],
    ids=lambda text: text[:20],
)
def test_mistakes_name_file_key_and_remedy(load, old, new, message):
    with pytest.raises(ls.LinksimError, match=f"link.toml: .*{message}"):
        load(TEXT.replace(old, new)).run()

import tomllib

import pytest

import linksim as ls
from linksim.experiment.catalog import built_in_blocks, make_block
from linksim.labs import menus
from linksim.labs.choices import document_of, file_text
from linksim.labs.workbench import Workbench


def document(chosen=(), typed=()):
    """`typed` maps (slot, owner, parameter) to text, as the page remembers it."""
    blocks, memory = menus.block_menus().value | dict(chosen), dict(typed)
    rules = menus.rule_menus(blocks, memory).value
    return document_of(blocks, rules, menus.parameter_fields(blocks, rules, memory).value)


def pages(contents, abandon_after=1000):
    shown = []
    Workbench(lambda page: shown.append(page.html), lambda: len(shown) >= abandon_after).fill_in(contents)
    return shown


def test_the_menus_hold_every_equalizer_and_channel_and_each_entry_makes_its_block(tmp_path):
    offered, unchanged = set(), menus.block_menus()
    ls.Backplane(frequency_hz=12.5e9).save(tmp_path / "thru.s2p")
    typed = {("Channel", "touchstone", "path"): "thru.s2p"}
    for title in set(menus.SLOTS) - {"Then", "Receiver 2", "Receiver 3"}:
        for name in set(unchanged[title].options) - {menus.NONE, menus.PLAIN}:
            fields = menus.parameter_fields({title: name}, {}, typed).value
            contents = tomllib.loads(file_text(document_of({title: name}, {}, fields)))
            entries = [*contents["transmitter"], *contents["channel"], *next(iter(contents["receivers"].values()))]
            offered |= {make_block(entry, tmp_path).label for entry in entries}
    wanted = {name for name, block in built_in_blocks().items() if block.__module__.startswith(("channels", "equal"))}
    assert offered >= wanted | {"ldpc", "gmsk", "ofdm", "gardner", "ctle", "ffe", "jitter", "reed_solomon"}
    assert not offered & {"speech_decoder", "g711", "upconvert"}  # No choice in the other menus could make these run.


def test_typed_values_and_rules_reach_the_file(tmp_path):
    typed = {
        ("Code", "convolutional", "generators"): '"7", "5"',
        ("Channel", "fir", "taps"): "0.9, 0.4j, -0.2",
        ("Receiver 1", "linear", "rule"): "lms",
        ("Receiver 1", "lms", "step"): " 0.02",
        ("Receiver 1", "linear", "track"): "false",
        ("sweep", "sweep", "ebn0_db"): "2:3:8",
    }
    contents = document({"Code": "convolutional", "Receiver 2": "mlse"}, typed)
    (tmp_path / "link.toml").write_text(file_text(contents))
    described = ls.load_experiment(tmp_path / "link.toml")._description()
    assert described["sweep"] == {"ebn0_db": [2, 5, 8]} and list(described["receivers"]) == [
        "linear-lms",
        "mlse",
        "mlse-3",
    ]
    assert described["receivers"]["linear-lms"][0].items() >= {"step": 0.02, "track": False}.items()
    assert described["channel"][0]["taps"] == [0.9, "0.4j", -0.2] and described["transmitter"][0]["generators"] == [
        "7",
        "5",
    ]


def test_the_page_fills_in_and_stops_when_it_is_left(monkeypatch):
    monkeypatch.setattr("linksim.labs.fragments.render", lambda *_: b"")
    monkeypatch.setattr("linksim.labs.workbench._REDRAW_SECONDS", 0)
    contents = document(typed={("sweep", "sweep", "ebn0_db"): "4, 8", ("stop", "stop", "max_bits"): "2e4"})
    shown = pages(contents)
    assert [page.count("<img") for page in shown[:4]] == [0, 1, 3, 4] and "Done." in shown[-1]
    assert "points are done" in shown[3] and len(pages(contents, abandon_after=3)) == 3


@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        (("Modulation", "psk", "order"), "5", "</b> psk: order"),
        (("Channel", "fir", "taps"), "<b>x</b>", "&lt;b&gt;"),
        (("frame", "frame", "training"), "0", "training"),
        (("sweep", "sweep", "ebn0_db"), "high", "takes numbers"),
    ],
)
def test_a_mistake_is_shown_as_text(key, text, message):
    last = pages(document(typed={key: text}))[-1]
    assert "cannot run" in last and message in last and "<b>x" not in last


@pytest.mark.parametrize(
    "text", ["0.9, 0.3-0.4j, -0.2", "[.9 .3-.4i -.2]", '[0.9, "0.3-0.4j", -2e-1]', ".9 .3-.4j -.2"]
)
def test_numbers_are_read_as_people_type_them(text, tmp_path):
    block = make_block(document(typed={("Channel", "fir", "taps"): text})["channel"][0], tmp_path)
    assert list(block.taps) == pytest.approx([0.9, 0.3 - 0.4j, -0.2])


def test_the_page_speaks_in_its_own_terms(monkeypatch):
    monkeypatch.setattr("linksim.labs.fragments.render", lambda *_: b"")
    assert "use the plain receiver</div>" in pages(document({"Modulation": "fsk"}))[-1]
    assert "</b> touchstone needs" in pages(document({"Channel": "touchstone"}))[-1]
    assert "Looking at" in pages(document({"Channel": "backplane"}), abandon_after=2)[-1]
    assert "1/4 symbol apart" in pages(document({"Waveform": "pulse"}), abandon_after=3)[-1]
    assert document(typed={("Channel", "fir", "taps"): "1"})["channel"][0]["taps"] == [1]
    with pytest.raises(ls.LinksimError, match="views_at_db takes one number"):
        document(typed={("sweep", "sweep", "views_at_db"): "high"})


@pytest.mark.slow
@pytest.mark.parametrize(("waveform", "receiver"), [("none", "mrc"), ("spatial_multiplexing", "mimo_detector")])
def test_the_menus_build_a_link_with_several_antennas(waveform, receiver, monkeypatch):
    monkeypatch.setattr("linksim.labs.fragments.render", lambda *_: b"")
    chosen = {
        "Waveform": waveform,
        "Channel": "fading",
        "Receiver 1": receiver,
        "Receiver 2": "none",
        "Receiver 3": "none",
    }
    typed = {("Channel", "fading", "receive_antennas"): "2", ("stop", "stop", "max_bits"): "1e4"}
    contents = document(chosen, typed)
    assert contents["channel"][0]["receive_antennas"] == 2 and "Done." in pages(contents)[-1]

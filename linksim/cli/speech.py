"""`linksim speech`. Each command imports what it needs only when it runs."""

import re
import sys
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from linksim.cli.messages import Output, with_flags
from linksim.core.errors import LinksimError
from linksim.io.atomic import check_apart

app = typer.Typer(
    help="The GSM speech coder, and speech through a GSM link.", no_args_is_help=True, rich_markup_mode=None
)
_SOUND = "WAV, FLAC, Ogg or MP3, at any rate."


def _read(source: Path | None, target: Path) -> Any:
    from linksim.speech.files import SAMPLE, load_speech

    check_apart(target, source or SAMPLE)
    speech, note = load_speech(source or SAMPLE)
    if note:
        print(note, file=sys.stderr)
    return speech


@app.command()
def encode(
    source: Annotated[Path, typer.Argument(metavar="IN.wav", help=_SOUND)],
    target: Annotated[Path, typer.Argument(metavar="OUT.gsm")],
) -> None:
    """Code speech as GSM 06.10 full rate."""
    from linksim.speech.files import write_gsm
    from linksim.speech.gsm import GSMFullRate

    if target.suffix.lower() in (".wav", ".flac", ".ogg", ".mp3"):
        raise LinksimError(f"{target} would hold bare GSM frames, not what its name says; end it in .gsm")
    bits, written = GSMFullRate().run(_read(source, target)), Output(target)
    write_gsm(target, bits)
    print(f"Wrote {written}: {len(bits) // 260} frames, {len(bits) / 13_000:.2f} s at 13 kbit/s.")


@app.command()
def decode(
    source: Annotated[Path, typer.Argument(metavar="IN.gsm")],
    target: Annotated[Path, typer.Argument(metavar="OUT.wav")],
) -> None:
    """Turn a .gsm file into sound."""
    from linksim.speech.coder import SpeechDecoder
    from linksim.speech.files import read_gsm, write_speech
    from linksim.speech.gsm import GSMFullRate

    check_apart(target, source)
    speech, written = SpeechDecoder()(read_gsm(source), code=GSMFullRate()), Output(target)
    write_speech(target, speech)
    print(f"Wrote {written}: {len(speech) / 8000:.2f} s at 8000 Hz.")


@app.command()
def call(
    source: Annotated[Path | None, typer.Argument(metavar="[IN.wav]", help=f"{_SOUND} Default: a sample.")] = None,
    target: Annotated[
        Path | None, typer.Argument(metavar="[OUT.wav]", help="The received speech. Default: a name from the settings.")
    ] = None,
    profile: Annotated[str, typer.Option(metavar="NAME", help="tu6, ra6, ht6, eq6 and so on, or static.")] = "tu6",
    speed_kmh: Annotated[float, typer.Option(metavar="X", help="Speed of the phone, in km/h.")] = 50,
    ebn0_db: Annotated[float | None, typer.Option(metavar="DB", help="Eb/N0 for each speech bit. Default: 12.")] = None,
    esn0_db: Annotated[
        float | None, typer.Option(metavar="DB", help="Instead, Eb/N0 for each bit on the channel.")
    ] = None,
    equalizer: Annotated[str, typer.Option(metavar="NAME", help="bcjr, mlse, dfe, linear or none.")] = "bcjr",
    carrier_hz: Annotated[float, typer.Option(metavar="HZ", help="The radio frequency.")] = 900e6,
    seed: Annotated[int, typer.Option(metavar="N", help="Fixes fading and noise.")] = 0,
) -> None:
    """Take speech through the whole GSM chain, over a fading channel."""
    from linksim.gsm.call import gsm_call
    from linksim.io.sound.writing import check_sound_name
    from linksim.speech.files import write_speech
    from linksim.speech.quality import intelligibility, segmental_snr_db

    level = f"es{esn0_db:g}" if esn0_db is not None else f"{12 if ebn0_db is None else ebn0_db:g}"
    name = f"{source.stem + '-' if source else ''}call-{profile}-{speed_kmh:g}kmh-{level}db-{equalizer}.wav"
    written = Output(target, Path(re.sub(r"[^\w.-]", "", name)))
    check_sound_name(written.path)
    speech = _read(source, written.path)
    with with_flags("ebn0_db", "esn0_db", "speed_kmh", "carrier_hz", "seed"):
        result = gsm_call(
            speech,
            profile,
            speed_kmh,
            ebn0_db=ebn0_db,
            esn0_db=esn0_db,
            equalizer=cast(Any, equalizer),
            carrier_hz=carrier_hz,
            seed=seed,
        )
    write_speech(written.path, result.speech, is_signed=target is None)
    shown = slice(60 * 8000)  # STOI holds all it compares in memory.
    figures = {
        "Noise": f"Eb/N0 {result.ebn0_db:.1f} dB for each speech bit, {result.esn0_db:.1f} dB for each channel bit",
        "Frames lost": f"{int(result.bad_frames.sum())} of {result.frames} ({result.frame_erasure_rate:.1%})",
        "Errors in the rest": result.class_ib_ber is not None
        and f"{result.class_ib_ber:.2%} of class Ib, {result.class_ii_ber:.2%} of class II",
        "Segmental SNR": speech.any() and f"{segmental_snr_db(speech, result.speech):.1f} dB",
        "STOI": (score := intelligibility(speech[shown], result.speech[shown])) is not None and f"{score:.2f}",
    }
    print("\n".join(f"{title:20}{value}" for title, value in figures.items() if value))
    print(f"\nWrote {written}")

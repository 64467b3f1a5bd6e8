"""`linksim echo` and `linksim denoise`. Each imports what it needs only when it runs."""

from pathlib import Path
from typing import Annotated, Any

import typer

import linksim as ls
from linksim.cli.messages import Output, with_flags, working
from linksim.core.errors import LinksimError, match_name

_TONES = ("keep", "remove")
Linear = Annotated[bool, typer.Option("--linear", help="Leave out the residual echo suppressor.")]
Tail = Annotated[
    float | None, typer.Option(metavar="S", help="Length of the filter. Default: 0.256, or 0.064 with --rule.")
]
Rule = Annotated[str | None, typer.Option(metavar="NAME", help="A time-domain filter instead: nlms, pnlms, rls...")]
Detector = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Double-talk detector, with --rule: diagnosis, geigel, correlation or none."),
]
Report = Annotated[Path | None, typer.Option(metavar="FILE", help="The HTML report. Default: OUT with .html.")]
NoReport = Annotated[bool, typer.Option("--no-report", help="Write the sound alone.")]
Background = Annotated[
    float | None,
    typer.Option(metavar="DB", help="Louder room noise is lowered steadily towards this. Default: -62; 0 keeps it."),
]
KeepOrder = Annotated[bool, typer.Option("--keep-order", help="The inputs are not swapped, however they look.")]


def echo(
    far: Annotated[Path, typer.Argument(metavar="FAR.wav", help="What the loudspeaker played; in stereo, both.")],
    microphone: Annotated[Path, typer.Argument(metavar="MIC.wav", help="What the microphone heard.")],
    out: Annotated[Path, typer.Argument(metavar="OUT.wav", help="WAV or FLAC, aligned with MIC.")],
    linear: Linear = False,
    tail_s: Tail = None,
    rule: Rule = None,
    detector: Detector = None,
    report: Report = None,
    no_report: NoReport = False,
    keep_order: KeepOrder = False,
    background_db: Background = None,
) -> None:
    """Remove a loudspeaker's echo from a recording."""
    from linksim.io.sound.reading import SoundFile

    canceller = echo_canceller(SoundFile(microphone).rate, linear, tail_s, rule, detector, background_db)
    _run(canceller, [far, microphone], out, report, no_report, keep_order)


def echo_canceller(
    rate: float, linear: bool, tail_s: float | None, rule: Any, detector: Any, background_db: float | None = None
) -> Any:
    with with_flags("tail_s", "rule", "detector", "background_db"):
        if background_db is not None and (linear or rule or detector):
            raise LinksimError("background_db belongs to the suppressor, which --linear and --rule leave out; drop it")
        if rule is None and detector is None:
            given: dict[str, Any] = {"tail_s": tail_s, "background_db": background_db}
            return ls.EchoCanceller(linear=linear, **{key: value for key, value in given.items() if value is not None})
        if not 0 < (tail_s := 0.064 if tail_s is None else tail_s) * rate <= 16384:
            raise LinksimError(
                f"tail_s must lie between 0 and {16384 / rate:.3g} for a time-domain filter at this rate"
            )
        return ls.TimeDomainCanceller(
            length=max(round(tail_s * rate), 1), rule=rule or "nlms", detector=detector or "diagnosis"
        )


def denoise(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="[REFERENCE.wav] PRIMARY.wav OUT.wav",
            help="The noise alone; the wanted sound with noise; the output, aligned with PRIMARY.",
        ),
    ],
    tail_s: Annotated[float | None, typer.Option(metavar="S", help="Length of the filter. Default: 0.256.")] = None,
    hum_hz: Annotated[float | None, typer.Option(metavar="HZ", help="No reference: remove this hum.")] = None,
    orders: Annotated[int | None, typer.Option(metavar="N", help="Harmonics of the hum. Default: 20.")] = None,
    tones: Annotated[
        str | None, typer.Option(metavar="keep|remove", help="No reference: the line enhancer finds any steady tones.")
    ] = None,
    report: Report = None,
    no_report: NoReport = False,
    keep_order: KeepOrder = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="With two files: replace OUT if it exists.")] = False,
) -> None:
    """Remove noise that a second microphone hears, or hum, or tones."""
    if (len(files), (hum_hz is not None) + (tones is not None)) not in ((3, 0), (2, 1)):
        raise LinksimError("give REFERENCE PRIMARY OUT; or PRIMARY OUT with either --hum-hz or --tones")
    if len(files) == 2 and files[1].exists() and not overwrite:  # It may be a PRIMARY whose OUT was forgotten.
        raise LinksimError(f"{files[1]} would be the output, but it exists; give another name, or --overwrite")
    if (tail_s is not None and len(files) == 2) or (orders is not None and hum_hz is None):
        raise LinksimError("--tail-s goes with a REFERENCE, and --orders with --hum-hz; leave out what does not apply")
    with with_flags("tail_s", "orders", frequency_hz="hum_hz"):
        if hum_hz is not None:  # The file will set the rate.
            canceller: Any = ls.ToneCanceller(
                frequency_hz=hum_hz, orders=20 if orders is None else orders, sample_rate_hz=192_000
            )
        elif tones is not None:
            canceller = ls.LineEnhancer(keep="tones" if match_name("--tones", tones, _TONES) == "keep" else "rest")
        else:
            canceller = ls.NoiseCanceller() if tail_s is None else ls.NoiseCanceller(tail_s=tail_s)
    _run(canceller, files[:-1], files[-1], report, no_report, keep_order)


def _run(canceller: Any, inputs: list[Path], out: Path, report: Path | None, no_report: bool, keep_order: bool) -> None:
    from linksim.io.atomic import check_apart, check_writable
    from linksim.io.sound.writing import check_sound_name

    check_sound_name(out)
    sound, page = Output(out), Output(report, out.with_suffix(".html"))
    report = page.path
    if not no_report:
        if report.suffix.lower() not in (".html", ".htm"):
            raise LinksimError(f"{report} would hold a web page; end the name of --report in .html")
        check_apart(report, *inputs)
        check_writable(report)
    with with_flags("keep_order", frequency_hz="hum_hz"), working(f"Cancelling in {inputs[-1].name}"):
        result = ls.cancel(canceller, *inputs, out=out, keep_order=keep_order)
    print(f"{result}\n\nSound:  {sound}")
    if not no_report:
        result.report(report)
        print(f"Report: {page}")

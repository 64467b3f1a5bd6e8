"""The commands and their options. Each imports what it needs only when it runs, so that --help is instant."""

import gc
import io
import os
import sys
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

import linksim
from linksim.cli import audio, cancelling, equalizing, labs, monitoring, speech, wireline
from linksim.cli.examples import copy_example, example_path, list_examples
from linksim.cli.messages import with_table_flags
from linksim.cli.table_options import Decimal, Delimiter, Header
from linksim.core.errors import LinksimError

app = typer.Typer(
    help="A link simulator and equalizer testbed. Start with: linksim demo",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["--help", "-h"]},
)

app.add_typer(audio.app, name="audio")
app.add_typer(speech.app, name="speech")

Workers = Annotated[int | None, typer.Option(metavar="N", help="Cores to use. Default: all.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Start afresh, whatever results the folder holds.")]
Changes = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a setting, such as seed=2, stop.max_bits=1e9 or lms.step=0.005."
    ),
]
_OUT_HELP = "Folder for results.csv, results.json, ber.png and report.html."


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"linksim {linksim.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


@app.command()
def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help=_OUT_HELP)] = Path("linksim-demo"),
    workers: Workers = None,
    changes: Changes = None,
    overwrite: Overwrite = False,
) -> None:
    """Compare LMS, RLS, MMSE and Viterbi equalizers."""
    run(example_path("demo"), out, workers, changes, overwrite, None)
    print("To change this experiment, copy it out with: linksim examples demo")


@app.command()
def run(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The experiment file.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help=_OUT_HELP)],
    workers: Workers = None,
    changes: Changes = None,
    overwrite: Overwrite = False,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler, such as tcp://HOST:8786.")
    ] = None,
) -> None:
    """Run an experiment file. The same command again resumes it.

    A file can name Python code, as in block = "module:Name", which is then run. Treat someone else's as a program.
    """
    from linksim.cli.running import run_file

    run_file(file, out, workers, changes or [], overwrite, scheduler)


@app.command()
def replay(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The experiment file.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder of its results, which gets the wires.")],
    changes: Changes = None,
    receiver: Annotated[str | None, typer.Option(metavar="NAME", help="The receiver to replay. Default: any.")] = None,
    at: Annotated[
        list[str] | None, typer.Option(metavar="AXIS=VALUE", help="The point. Default: that with the rarest errors.")
    ] = None,
    frame: Annotated[
        int | None, typer.Option(metavar="N", help="The frame's number. Default: the first with errors.")
    ] = None,
) -> None:
    """Run one failed frame again, and save every wire."""
    from linksim.cli.replaying import replay_frame

    replay_frame(file, out, changes or [], receiver, at or [], frame)


@app.command()
def compare(
    file: Annotated[
        str | None, typer.Argument(metavar="[FILE]", help="A Touchstone file or a file of taps, instead of --channel.")
    ] = None,
    channel: Annotated[
        str | None,
        typer.Option(
            metavar="NAME_OR_TAPS_OR_FILE",
            help="proakis-a, -b or -c; taps such as 1,0.4j,-0.2; or a table, WAV, NumPy or MAT file of taps.",
        ),
    ] = None,
    modulation: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="bpsk, 8psk, 16qam, 4pam and so on. Default: qpsk; 2pam for Touchstone."),
    ] = None,
    symbol_rate_hz: Annotated[
        str | None, typer.Option(metavar="HZ", help="For a Touchstone file, such as 25.78125G.")
    ] = None,
    target_ber: Annotated[float, typer.Option(metavar="BER", help="The error rate to reach.")] = 1e-3,
    seed: Annotated[int, typer.Option(metavar="N", help="Fixes all randomness.")] = 0,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Folder for ranking.csv, and for experiment.toml with the chosen settings."),
    ] = None,
    overwrite: Overwrite = False,
    equalizer: Annotated[
        list[str] | None,
        typer.Option(
            metavar="MODULE:NAME", help="An equalizer of your own, from MODULE.py in this folder. Repeatable."
        ),
    ] = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    header: Header = None,
    workers: Workers = None,
) -> None:
    """Rank the equalizer families on one channel."""
    from linksim.cli.comparing import compare_on

    given = channel if file is None else file
    if given is None or None not in (file, channel):
        raise LinksimError("give the channel once: as a file, or with --channel, such as --channel proakis-b")
    table = {"delimiter": delimiter, "decimal": decimal, "header": header}
    compare_on(given, modulation, target_ber, seed, out, overwrite, equalizer or [], table, workers, symbol_rate_hz)


def _hertz_option(description: str) -> Any:
    return typer.Option(metavar="HZ", help=description)


@app.command()
def receive(
    capture: Annotated[Path, typer.Argument(metavar="CAPTURE", help="A SigMF, raw IQ, sound, NumPy, MAT or CSV file.")],
    modulation: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="bpsk, qpsk, 8psk, dqpsk, pi4dqpsk, oqpsk, 16qam, 4pam, ook, fsk, gmsk, gsm and so on."
        ),
    ] = None,
    symbol_rate_hz: Annotated[
        str | None, _hertz_option("Symbol rate, to within 1%, such as 9600 or 9.6k. Default: estimated.")
    ] = None,
    carrier_hz: Annotated[
        str | None, _hertz_option("Nominal carrier frequency; in an IQ file, from its centre. Default: estimated.")
    ] = None,
    sample_rate_hz: Annotated[str | None, _hertz_option("Sample rate, if the file does not give it.")] = None,
    format: Annotated[
        str | None,
        typer.Option(metavar="TYPE", help="Format, if the file's name does not give it: cf32, ci16, cu8, ci8, wav..."),
    ] = None,
    channel: Annotated[int | None, typer.Option(metavar="N", help="One of the file's channels, from 0.")] = None,
    variable: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which array or sheet of the file to read.")
    ] = None,
    allow_truncated: Annotated[bool, typer.Option("--allow-truncated", help="Use a file that is cut short.")] = False,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    header: Header = None,
    rolloff: Annotated[
        float | None, typer.Option(metavar="X", help="Roll-off of the root raised cosine pulse. Default: 0.35.")
    ] = None,
    deviation_hz: Annotated[
        str | None, _hertz_option("For FSK, the distance of the outer tones from the carrier. Default: estimated.")
    ] = None,
    equalizer_length: Annotated[
        int | None, typer.Option(metavar="N", help="Add a blind equalizer of this length.")
    ] = None,
    loop_bandwidth: Annotated[
        float | None,
        typer.Option(metavar="X", help="Phase loop's bandwidth over the symbol rate. Default: 0.02 to 0.004."),
    ] = None,
    experiment: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Use this file's transmitter and receiver, not --modulation.")
    ] = None,
    receiver: Annotated[str | None, typer.Option(metavar="NAME", help="Which of the experiment's receivers.")] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Folder for symbols, bits, EVM and plots. Default: CAPTURE-received."),
    ] = None,
    overwrite: Overwrite = False,
    sync_word: Annotated[
        str | None, typer.Option(metavar="WORD", help="What frames begin with: 00101101, 0x2DD4, symbols, or a file.")
    ] = None,
    false_alarm_rate: Annotated[
        float | None, typer.Option(metavar="X", help="Chance of a false sync word at each bit. Default: 1e-6.")
    ] = None,
) -> None:
    """Run a receiver on a recording."""
    options = {name: value for name, value in locals().items() if name not in ("capture", "out", "overwrite")}
    from linksim.cli.receiving import receive_file

    receive_file(capture, out, overwrite, options)


app.command()(equalizing.equalize)
app.command()(wireline.wireline)
app.command()(cancelling.echo)
app.command()(cancelling.denoise)
app.command()(monitoring.monitor)
app.command()(labs.lab)


@app.command()
def blocks(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="A block, a rule, or module:Class.")] = None,
) -> None:
    """List the blocks, or describe one."""
    from linksim.cli.reference import block_list, block_reference

    print(block_list() if name is None else block_reference(name))


@app.command()
def examples(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The example to copy.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="PATH", help="File or folder to copy to. Default: NAME.toml.")
    ] = None,
) -> None:
    """List the example experiments, or copy one out."""
    if name is None:
        print(list_examples())
    else:
        copy = copy_example(name, out)
        is_script = example_path(name).suffix == ".py"
        command = f"python {copy}" if is_script else f"linksim run {copy} --out {copy.stem}-results"
        print(f"Wrote {copy}. Run it with: {command}")


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"warning: {with_table_flags(str(message))}", file=sys.stderr)


def _fail(message: str) -> None:
    with suppress(OSError):
        print(f"error: {message}", file=sys.stderr)
    sys.exit(2)


def main() -> None:
    """Run the command line. A user's mistake ends in one message and status 2."""
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):  # The cores belong to the sweep's workers.
        os.environ.setdefault(variable, "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    gc.set_threshold(200_000)  # Importing Numba and Matplotlib makes a million objects, none of them garbage.
    warnings.showwarning = _show_warning
    try:
        try:
            app(prog_name="linksim")
        finally:
            sys.stdout.flush()  # A full disk may show only now.
    except LinksimError as error:
        _fail(str(error))
    except MemoryError:
        _fail("there is not enough memory; use shorter frames or files, or fewer workers")
    except OSError as error:
        with suppress(OSError):  # Python would try the output once more as it ends.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            sys.exit(1)
        place = f"{error.filename}: " if error.filename else ""
        _fail(f"{place}{error.strerror or error}; check that the disk has room, and that the files may be used")
    finally:
        gc.freeze()  # Spares the collector a last pass over them.

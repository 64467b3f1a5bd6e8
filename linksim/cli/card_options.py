"""The options that every live command has."""

import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

import linksim as ls
from linksim.cli.messages import with_flags
from linksim.core.errors import LinksimError

_MUCH_LOST = 1
Duration = Annotated[float, typer.Option(metavar="S", help="Ctrl-C ends it sooner.")]


class Live(NamedTuple):
    card: Any
    out: Path
    overwrite: bool
    plot: bool
    runs: list[Any]  # The `LiveRun` of each call of `run`.

    def run(self, work: Callable[..., Any], drop_name: str = "ERLE") -> Any:
        """Call `work` with the arguments that all live functions share, and print its result."""
        from linksim.view.meters import Meters

        try:
            with Meters(drop_name, self.plot) as meters:
                result = work(out=self.out, overwrite=self.overwrite, watch=meters)
        except KeyboardInterrupt:
            print("Interrupted too early for a result." + f" See {self.out}." * self.out.exists(), file=sys.stderr)
            sys.exit(130)
        print(f"{result}\n\nReport: {self.out / 'report.html'}\nTracks: {self.out / '*.wav'}")
        self.runs.append(result.run)
        return result

    def fail_on_loss(self) -> None:
        from hardware.losses import MOST_LOST_SHARE
        from hardware.session import lost_text

        for run in self.runs:
            if run.lost_share > MOST_LOST_SHARE:
                advice = f"With more than {MOST_LOST_SHARE:.0%} lost, do not trust its figures."
                print(f"FAILED: sound was lost for {lost_text(run)}. {advice}", file=sys.stderr)
                sys.exit(_MUCH_LOST)


def _options(
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Folder for the tracks and the report. Default: a new one.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the files in that folder.")] = False,
    simulate: Annotated[bool, typer.Option("--simulate", help="Use a simulated card and room.")] = False,
    laptop: Annotated[
        bool, typer.Option("--laptop", help="Simulate a laptop in an ordinary room, with all its flaws.")
    ] = False,
    device: Annotated[
        str | None, typer.Option(metavar="NAME", help="The sound device: its index, or part of its name.")
    ] = None,
    input_device: Annotated[
        str | None, typer.Option(metavar="NAME", help="The microphone's device, if it differs.")
    ] = None,
    output_device: Annotated[
        str | None, typer.Option(metavar="NAME", help="The speaker's device, if it differs.")
    ] = None,
    input_channel: Annotated[int, typer.Option(metavar="N", help="The microphone's channel, counted from 0.")] = 0,
    output_channel: Annotated[
        int | None, typer.Option(metavar="N", help="The speaker's channel, from 0. Default: the first two.")
    ] = None,
    level_db: Annotated[float, typer.Option(metavar="DB", help="Peak playback level, relative to full scale.")] = -20,
    latency_s: Annotated[
        float, typer.Option(metavar="S", help="Latency of the card's buffers. Raise it if sound drops out.")
    ] = 0.1,
    plot: Annotated[bool, typer.Option("--plot", help="Draw the levels in a window as they come.")] = False,
    changes: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Simulate an impairment: path=room.wav, delay_s=0.1, drift_ppm=100, noise_db=-60, "
            "roll_off_hz=300, distortion=0.02, gain_control=true, sway_mm=10; in a simulated room hum_hz=50. "
            "sample_rate_hz=44100 fixes a real card's rate.",
        ),
    ] = None,
    *,
    command: str,
) -> Live:
    from linksim.experiment.file import parse_change

    settings = {"level_db": level_db, "latency_s": latency_s, "input_channels": input_channel}
    settings |= dict(map(parse_change, changes or []))
    hardware = {"device": device, "input_device": input_device, "output_device": output_device}
    hardware |= {"output_channels": output_channel}  # type: ignore[dict-item]
    if laptop:
        simulate, settings = True, settings | {"laptop": True}
    if simulate and any(value is not None for value in hardware.values()):
        raise LinksimError(f"--{'laptop' if laptop else 'simulate'} uses no device; leave out one or the other")
    only_simulated = ls.SimulatedCard().parameters.keys() - ls.SoundCard().parameters.keys()
    if not simulate and (misplaced := only_simulated & settings.keys()):
        raise LinksimError(f"{min(misplaced)} is a setting of the simulated room; add --simulate, or leave it out")
    kind: Any = ls.SimulatedCard if simulate else ls.SoundCard
    card = kind(**({"real_time": sys.stderr.isatty() or plot} if simulate else hardware) | settings)
    names = (Path(f"linksim-{command}" + f"-{number}" * (number > 1)) for number in range(1, 1 << 30))
    return Live(card, out or next(name for name in names if overwrite or not name.exists()), overwrite, plot, [])


def with_card(command: Callable[..., None]) -> Callable[..., None]:
    """A command whose first argument is a `Live`, as one that has these options after its own."""
    own, shared = (list(inspect.signature(function).parameters.values()) for function in (command, _options))
    flags = [parameter.name for parameter in own + shared if "_" in parameter.name]

    def whole(**values: Any) -> None:
        with with_flags(
            *flags, "overwrite", "repeats", input_channels="input_channel", output_channels="output_channel"
        ):
            options = {parameter.name: values.pop(parameter.name) for parameter in shared[:-1]}
            live = _options(**options, command=command.__name__)
            try:
                command(live, **values)
            except SystemExit:  # A command that sets its own status may not hide the loss.
                live.fail_on_loss()
                raise
            live.fail_on_loss()

    parameters = own[1:] + shared[:-1]
    whole.__name__, whole.__doc__ = command.__name__, command.__doc__
    whole.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    vars(whole)["__signature__"] = inspect.Signature(parameters)
    return whole

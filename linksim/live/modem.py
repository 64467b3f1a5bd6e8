"""The acoustic modem's settings, and the modes that they leave open."""

from typing import Annotated, Any, Literal, NamedTuple

from linksim.core.block import Block
from linksim.core.errors import LinksimError, brief, match_name
from linksim.core.parameters import Declared, Parsed, about
from linksim.experiment.catalog import built_in_block, modulation_named
from linksim.live.acoustic.bursts import RATE, ROLLOFF, Band
from linksim.live.acoustic.modes import Mode
from linksim.live.acoustic.receiver import EQUALIZERS
from linksim.modem.modulator import Modulator, is_differential

_BAND_START_HZ = 600


class _Rung(NamedTuple):
    modulation: Any
    code: str
    symbol_rate_hz: float
    is_long: bool = False


_PLAIN = _Rung("16qam", "convolutional", 6000)
_ROBUST = _Rung("qpsk", "convolutional", 6000, True)
_LADDER = (
    _Rung("16qam", "punctured", 12000),
    _Rung("16qam", "convolutional", 12000),
    _Rung("16qam", "punctured", 6000),
    _Rung("qpsk", "convolutional", 12000),
    _PLAIN,
    _Rung("qpsk", "convolutional", 6000),
    _ROBUST,
    _Rung("bpsk", "convolutional", 4000, True),
    _Rung("bpsk", "convolutional", 2000, True),
)


def _parse_modulation(value: Any) -> Modulator:
    found = modulation_named(value) if isinstance(value, str) else None
    if found and found[0] != "dpsk":
        value = built_in_block(found[0])(found[1])
    if not isinstance(value, Modulator) or is_differential(value):
        raise LinksimError(f"give bpsk, qpsk, 8psk, 16qam, 64qam, 4pam or the like, not {brief(value)}")
    return value


def _parse_equalizer(value: Any) -> Any:
    return value if isinstance(value, Block) else match_name("equalizer", value, EQUALIZERS)


class Modem(Declared):
    """The settings of the acoustic modem that `transfer` uses.

    The settings that you give stay fixed. The modem chooses the others, and steps down to more robust ones when packets
    are lost. With none given, it starts at 16-QAM, 12000 Bd and a punctured code. With any given, the others start from
    16-QAM, 6000 Bd and the convolutional code. A sender that gets no answer uses QPSK at 6000 Bd.

    A packet has a header, a training sequence, and data with pilots, in root raised cosine pulses on a carrier. The
    header names the settings, so a receiver uses only `equalizer`. Delay and gain are tracked before it.

    - "mmse" is a linear equalizer, designed from an estimate of 0.27 or 0.7 s of the impulse response.
    - "turbo", the default, also subtracts the echoes of the symbols that the decoder finds likely.
    - "dfe" (by RLS), "lms" (a DFE by NLMS), "linear" (by RLS) or a block of your own learn from the training, at two
      samples for each symbol.

    >>> round(ls.Modem().bit_rate_hz), round(ls.Modem("qpsk", code="none").bit_rate_hz)
    (23645, 7822)
    """

    modulation: Annotated[Any, Parsed(_parse_modulation, "a name such as qpsk or 16qam, or a modulator")] = None
    equalizer: Annotated[Any, Parsed(_parse_equalizer, "turbo, mmse, dfe, linear, lms, none, or a block")] = None
    code: Annotated[
        Literal["convolutional", "punctured", "ldpc", "none"] | None,
        about("The error-correcting code. Their rates are 1/2, 3/4, 1/2 and 1."),
    ] = None
    symbol_rate_hz: Annotated[
        float | None, about("Symbol rate, which must be 24000 divided by a whole number.", ge=1000, le=12000)
    ] = None
    carrier_hz: Annotated[float | None, about("Carrier frequency. By default the band starts at 600 Hz.", gt=0)] = None

    def check(self) -> None:
        rate_hz = self.symbol_rate_hz or _LADDER[-1].symbol_rate_hz
        if abs(24000 / rate_hz - round(24000 / rate_hz)) > 1e-6:
            raise LinksimError(
                "symbol_rate_hz must be 24000 over a whole number: 12000, 8000, 6000, 4000, 2000, 1000..."
            )
        if not (band := _band_of(rate_hz, self.carrier_hz)).is_playable:
            lowest, highest = band.carrier_limits_hz
            raise LinksimError(
                f"at a symbol rate of {rate_hz:g} Bd, carrier_hz must lie between {lowest} and {highest}"
            )

    @property
    def bit_rate_hz(self) -> float:
        """Bits of content in one second, in full packets of the mode in which it starts."""
        return modes_of(self)[0].bit_rate_hz


def has_settings(modem: Modem) -> bool:
    return any(value is not None for value in modem.parameters.values())


def modes_of(modem: Modem, is_one_way: bool = False) -> list[Mode]:
    """The modes that its settings allow, from the one in which it starts to the most robust."""
    first = _ROBUST if is_one_way else _PLAIN if has_settings(modem) else _LADDER[0]
    given = {name: value for name, value in modem.parameters.items() if name in _Rung._fields and value is not None}
    rungs: list[_Rung] = []
    modes = []
    for rung in _LADDER[_LADDER.index(first) :]:
        rung = rung._replace(**given)
        if rung not in rungs and (band := _band_of(rung.symbol_rate_hz, modem.carrier_hz)).is_playable:
            rungs.append(rung)
            modes.append(Mode(_parse_modulation(rung.modulation), rung.code, band, rung.is_long))
    return modes


def _band_of(symbol_rate_hz: float, carrier_hz: float | None) -> Band:
    carrier_hz = carrier_hz or _BAND_START_HZ + (1 + ROLLOFF) * symbol_rate_hz / 2
    return Band(round(RATE / 2 / symbol_rate_hz), round(carrier_hz))  # The header gives whole hertz.


def settled(modem: Modem, mode: Mode) -> Modem:
    """The modem with every setting filled in from `mode`."""
    return modem.replace(
        modulation=mode.modulator,
        equalizer=modem.equalizer or "turbo",
        code=mode.code,
        symbol_rate_hz=mode.band.symbol_rate_hz,
        carrier_hz=mode.band.carrier_hz,
    )

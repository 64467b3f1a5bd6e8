"""For each block that mixes antennas, a link that gives it its input and its side information."""

import linksim as ls

_TWO = ls.Fading(receive_antennas=2, doppler=1e-3) >> ls.AWGN()
_STREAMS = ls.PSK(4) >> ls.SpatialMultiplexing(2)
_PULSE = ls.Pulse(samples_per_symbol=2, symbol_rate_hz=32e9)
_FIBRE = ls.PolarizationRotation(angle_deg=30, dgd_ps=10) >> ls.AWGN()

MIXING_LINKS = {
    ls.MRC: (ls.PSK(4), _TWO, ls.MRC()),
    ls.DiversityCombiner: (ls.PSK(4), _TWO, ls.DiversityCombiner("selection")),
    ls.Alamouti: (ls.PSK(4) >> ls.Alamouti(), _TWO, ls.MRC()),
    ls.SpatialMultiplexing: (_STREAMS, _TWO, ls.MIMODetector()),
    ls.SpatialDemultiplexing: (_STREAMS, _TWO, ls.MIMODetector()),
    ls.MIMODetector: (_STREAMS, _TWO, ls.MIMODetector()),
    ls.PolarizationRotation: (_STREAMS >> _PULSE, _FIBRE, ls.Butterfly()),
    ls.Butterfly: (_STREAMS >> _PULSE, _FIBRE, ls.Butterfly()),
}

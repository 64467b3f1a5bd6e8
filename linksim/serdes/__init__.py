"""The transmitter and the receiver of a wireline link, in volts and seconds."""

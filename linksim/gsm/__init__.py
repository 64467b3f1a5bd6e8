"""The GSM full-rate traffic channel: coding, bursts, the burst receiver, and a whole call."""

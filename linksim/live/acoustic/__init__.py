"""The signals of the acoustic modem, and its receiver."""

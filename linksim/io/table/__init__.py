"""The one reader of tables, behind taps, recordings and `monitor`. `reading.read_table` is the way in."""

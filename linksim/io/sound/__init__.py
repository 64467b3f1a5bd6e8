"""The one reader of sound files, and their writer."""

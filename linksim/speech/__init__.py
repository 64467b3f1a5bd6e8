"""Speech coders, and measures of what is left of the speech."""

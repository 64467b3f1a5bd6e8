"""From a wireline channel to its equalizer settings, its margin and its error rates."""

"""Channel codes and interleavers."""

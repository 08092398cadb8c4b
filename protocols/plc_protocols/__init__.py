"""One link interface to field devices, and the protocols behind it."""

"""Makes a redundant pair of a program as it stands, and rehearses the result."""

"""The read-only HTTP server: the live page, metrics, probes and the status as JSON."""

"""Maps the core's logical requests to each protocol."""

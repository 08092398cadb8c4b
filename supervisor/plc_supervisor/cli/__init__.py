"""The `plcsup` command."""

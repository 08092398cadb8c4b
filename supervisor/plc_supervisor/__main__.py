"""`python -m plc_supervisor` is `plcsup`."""

from plc_supervisor.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())

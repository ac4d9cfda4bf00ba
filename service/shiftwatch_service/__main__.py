"""Lets `python -m shiftwatch_service` stand for the `shiftwatch` command."""

from shiftwatch_service.cli.main import main

if __name__ == "__main__":
    main()

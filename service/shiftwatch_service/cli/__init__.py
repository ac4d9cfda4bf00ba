"""The `shiftwatch` command."""

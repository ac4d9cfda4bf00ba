"""`shiftwatch demo`: a server on a temporary directory, fed simulated streams through its API."""

from shiftwatch_service.cli.demo.command import run_demo

__all__ = ["run_demo"]

"""The command line. It parses arguments, calls the library and prints; each command imports only what it needs."""

from tieline.cli.entry import main

__all__ = ["main"]

"""The `decrement` command."""

from decrement.cli.running import main

__all__ = ["main"]

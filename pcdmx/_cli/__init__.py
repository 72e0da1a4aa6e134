"""The commands."""

from pcdmx._cli.main import main

__all__ = ["main"]

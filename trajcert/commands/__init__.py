"""The `trajcert` command. Numerical libraries load inside each subcommand, so that `--help` is quick."""

from trajcert.commands.app import main

__all__ = ["main"]

"""System files into `Equations`. Their text is parsed, never run."""

from trajcert.adapters.systems.reader import read_system

__all__ = ["read_system"]

"""The errors that trajcert raises on purpose."""

from trajcert.core.errors import InputError, TrajcertError

__all__ = ["InputError", "TrajcertError"]

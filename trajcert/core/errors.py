"""The errors that trajcert raises on purpose. The command prints them and exits with status 2."""


class TrajcertError(Exception):
    """Base of every error whose message names a cause and a remedy."""


class InputError(TrajcertError, ValueError):
    """A log, a file or a setting cannot be used as given."""

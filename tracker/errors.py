"""The exceptions that doatrack raises on purpose. Each message is one line for the user."""


class DoatrackError(Exception):
    """A failure while running; the command line exits with 1."""


class InputError(DoatrackError, ValueError):
    """Wrong input or settings; the command line exits with 2."""

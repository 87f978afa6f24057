"""The exceptions that doatrack raises on purpose. Each message is one line for the user."""


class DoatrackError(Exception):
    """A failure while running, and the base of `InputError`; the command line exits with 1.

    >>> try:
    ...     doatrack.track("missing.wav", array="circle:4:0.032")
    ... except doatrack.DoatrackError as error:
    ...     print("missing.wav" in str(error))
    True
    """


class InputError(DoatrackError, ValueError):
    """Wrong input, settings or types; the command line exits with 2. It is a `ValueError` too.

    >>> try:
    ...     doatrack.Array(np.zeros((300, 3)))
    ... except doatrack.InputError as error:
    ...     print(error)
    the array has 300 sensors; 2 to 256 are supported.
    """

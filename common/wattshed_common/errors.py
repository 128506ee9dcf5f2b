"""The errors that reach a user as one message, with no traceback."""


class WattshedError(Exception):
    """An error that a user can correct. Its message names the place and the cause."""


class InputError(WattshedError, ValueError):
    """A file, setting or message that is invalid."""


class FormatVersionError(WattshedError):
    """Stored data is in a newer format than this release can read."""

"""The errors that reach a user as one message, with no traceback."""


class WattshedError(Exception):
    """Something a user can put right. The message names the place and the cause."""


class InputError(WattshedError, ValueError):
    """A file, setting or message that cannot be used as it stands."""


class FormatVersionError(WattshedError):
    """Stored data that a later release wrote."""

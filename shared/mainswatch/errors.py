"""The error that users are meant to read."""


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the place, the cause and the fix."""

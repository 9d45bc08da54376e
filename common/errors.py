"""The error for anything that the user can put right."""


class InputError(ValueError):
    """A file, array, setting or option cannot be used. The message names the cause and place."""

"""Failures that are the user's to mend. They are shown as a message, never as a traceback."""


class InputError(Exception):
    """Each argument is one finding that names its place and its cure."""

    def __str__(self) -> str:
        return "\n".join(self.args)

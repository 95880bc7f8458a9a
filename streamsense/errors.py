"""The errors that a user can meet. Each carries a sentence or two with the cause and the cure."""


class InputError(ValueError):
    """A wrong option, setting or file. The command exits with status 2."""


class RunError(RuntimeError):
    """A failure while running. The command exits with status 1."""


class ReceiverError(RunError):
    """A live source is absent, has failed or has gone away. The daemon says `unknown` and tries again."""

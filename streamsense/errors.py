"""These are the errors that a user can meet. Each carries a sentence or two with the cause and the cure."""


class InputError(ValueError):
    """An option, a setting or a file is wrong. The command exits with status 2."""


class RunError(RuntimeError):
    """Something failed while running. The command exits with status 1."""


class ReceiverError(RunError):
    """A live source is absent, has failed or has gone away. The daemon says `unknown` and tries again."""

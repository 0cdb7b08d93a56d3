"""The failures that a user can mend, as opposed to bugs."""


class InputError(ValueError):
    """Data, a file or a setting cannot be used. The message names the cause."""


class ConvergenceError(RuntimeError):
    """A solve did not converge, or training diverged."""


class ExtrapolationWarning(UserWarning):
    """A prediction was asked for outside the range of the training data."""

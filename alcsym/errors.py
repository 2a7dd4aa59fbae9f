"""The two ways in which alcsym declines to answer."""


class InputError(ValueError):
    """A model, value or request is malformed. The message names the cause."""


class AnalysisError(RuntimeError):
    """The input is well formed, but the result does not exist or could not be decided."""

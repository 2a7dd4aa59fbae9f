"""The two ways in which alcsym declines to answer."""


class InputError(ValueError):
    """A model, value or request is malformed. The message names the cause.

    >>> import alcsym
    >>> alcsym.Model.from_equations({"x": "-k*x"}).at(c=1)
    Traceback (most recent call last):
    alcsym.errors.InputError: unknown parameter 'c'. Valid names: k
    """


class AnalysisError(RuntimeError):
    """The input is well formed, but the result does not exist or could not be decided.

    >>> import alcsym
    >>> alcsym.r0(alcsym.Model.from_flows([(None, "D", 1), ("D", None, "D")], infected=["D"]))  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    alcsym.errors.AnalysisError: ...
    """

"""The library's exceptions. Worker processes import this module, so it must not import JAX."""


class InputError(ValueError):
    """A mistake in an argument or a file that the user gave.

    The command line prints its message without a traceback.

    Examples:
        >>> try:
        ...     mmo.NSGA2(pop_size=-1)
        ... except mmo.InputError as error:
        ...     print(error)
        pop_size must be a whole number, at least ...; got -1
    """


class DamagedFile(InputError):
    """A stored file that cannot be read completely, for example because it was truncated."""


class UnusedParameter(InputError):
    """A parameter was set that the algorithm's other settings leave without effect."""

    def __init__(self, message: str, parameter: str = "") -> None:
        super().__init__(message)
        self.parameter = parameter


class EvaluationError(RuntimeError):
    """The problem's function failed in a way that stops the run.

    It is raised if every evaluation of the first population fails, or if no evaluation succeeds
    within `seconds=`. It is also raised if a call of a black box times out or crashes its worker
    process, unless the problem has `on_error="skip"`.

    Examples:
        >>> import time
        >>> slow = mmo.Problem.black_box(lambda x: time.sleep(60), [0], [1], n_obj=2, timeout=0.1)
        >>> try:
        ...     slow.evaluate([0.5])
        ... except mmo.EvaluationError as error:
        ...     print(error)
        timeout: no answer within 0.1 s
    """

"""What the package raises and warns of."""


class SpinfilterError(Exception):
    """Base class of every error that this package raises."""


class InputError(SpinfilterError, ValueError):
    """An argument or a file is unusable. The object that was called is unchanged."""


class LimitError(InputError):
    """The request is past a stated limit. The message says what to reduce."""


class TooFewSamples(InputError):
    """A window is too short for the unknowns. Users see it as an `InputError`."""


class SolverError(SpinfilterError, RuntimeError):
    """The semidefinite solver failed, and no fallback was allowed."""


class SpinfilterWarning(UserWarning):
    """The work went on, but something deserves a look."""

"""The one exception that users are meant to see."""


class HsuError(ValueError):
    """Bad input or usage. The message names the file, the cause and the way out.

    Attributes:
        code: The kind of fault in a word or two. Programs test this, and never the message.
    """

    def __init__(self, message: str, code: str = "bad-input") -> None:
        super().__init__(message)
        self.code = code


def describe_failure(error: Exception) -> str:
    """Describe a failure in one line, for the row of a failed scene or trial."""
    return str(error) if isinstance(error, HsuError) else f"{type(error).__name__}: {error}"


def failure_code(error: Exception) -> str:
    """Return the code by which `--json` names the kind of any failure."""
    if isinstance(error, HsuError):
        return error.code
    if isinstance(error, MemoryError):
        return "out-of-memory"
    return "file-system" if isinstance(error, OSError) else "internal"

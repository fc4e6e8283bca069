"""The one exception that users are meant to see."""


class HsuError(ValueError):
    """Bad input or usage. The message names the file, the cause and the way out."""


def reason_of(error: Exception) -> str:
    """Describe a failure in a line, for a table in which the other rows go on."""
    return str(error) if isinstance(error, HsuError) else f"{type(error).__name__}: {error}"

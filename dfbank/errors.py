"""The error that dfbank raises for input it cannot use."""


class DfbankError(ValueError):
    """Bad input. The message is one line that names the cause and says what to do."""

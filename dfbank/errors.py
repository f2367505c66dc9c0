"""The error that dfbank raises for input it cannot use."""

import re
from importlib import import_module
from typing import Any


class DfbankError(ValueError):
    """Bad input. The message is one line that names the cause and says what to do."""


class MissingRateError(DfbankError):
    """A file states no sampling rate, and none was given."""


class NoTableError(DfbankError):
    """A text does not begin with a table of numbers."""


def is_out_of_memory(error: BaseException) -> bool:
    """Torch has an error type only for its own allocator. CUDA, its libraries and MPS use words."""
    words = r"out of memory|(CUBLAS|CUDNN|CUSOLVER)_STATUS_ALLOC_FAILED|CUFFT_ALLOC_FAILED"
    return type(error).__name__ == "OutOfMemoryError" or bool(re.search(words, str(error)))


def explain(error: BaseException) -> str:
    """What went wrong, in one line."""
    if isinstance(error, OSError) and error.strerror:
        where = f"{error.filename}: " if error.filename else ""
        return f"{where}{error.strerror}: check the path, its permissions and the free space"
    if isinstance(error, MemoryError):
        return "there is too little memory for it: split it, or convert it to EDF or WFDB"
    text = " ".join(str(error).split())
    return text if isinstance(error, DfbankError) else f"{type(error).__name__}: {text}"


def import_extra(module: str, extra: str, package: str | None = None) -> Any:
    """A module that only an extra installs. ``package`` is its name for pip, if that differs."""
    try:
        return import_module(module)
    except ImportError as error:
        raise DfbankError(
            f"this needs {package or module}: run pip install {package or module}, or in a clone "
            f'pip install ".[{extra}]"'
        ) from error

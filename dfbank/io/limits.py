"""What a file may hold. Each limit is checked before anything of that size is allocated."""

from pathlib import Path

from dfbank.errors import DfbankError

MOST_CHANNELS = 2048
LONGEST_DAYS = 400
# Missing samples cost time and space but take none in the file, so one bad timestamp could ask
# for any number of them.
FREE_MISSING = 2**25
MISSING_PER_PRESENT = 100
MOST_UNPACKED_GB = 64
# Deflate, which xlsx, npz and mat files use, cannot shrink anything further than this.
BEST_COMPRESSION = 1032


def check_channels(path: Path, count: int) -> None:
    if count > MOST_CHANNELS:
        raise DfbankError(
            f"{path} has {count} channels, and the limit is {MOST_CHANNELS}: split it up"
        )


def check_span(path: Path, present: int, length: float, fs: float) -> None:
    """Refuse ``present`` samples that, with their gaps, would fill an absurd ``length``."""
    days = length / fs / 86_400
    if length - present > max(FREE_MISSING, MISSING_PER_PRESENT * present):
        raise DfbankError(
            f"{path} spans {days:.3g} days, nearly all of them gaps: correct its times, or split it"
        )
    if days > LONGEST_DAYS:
        raise DfbankError(
            f"{path} spans {days:.3g} days, and the limit is {LONGEST_DAYS}: split it up"
        )


def check_size(path: Path, promised: float, held: float) -> None:
    if promised > held:
        raise DfbankError(
            f"{path} is cut short or damaged: its header promises more than it holds; "
            "get a fresh copy"
        )

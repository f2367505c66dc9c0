"""The recordings of a file that holds several, and can be copied as one."""

from collections.abc import Callable, Iterable
from pathlib import Path

from dfbank.io.recording import Recording


class Several(list[Recording]):
    """Recordings in the order of their file.

    Attributes:
        rewrite: given every one of them in that order, writes a copy of the file in which only
            the changed channels differ.
    """

    def __init__(
        self,
        recordings: Iterable[Recording],
        rewrite: Callable[[Iterable[Recording], Path], None],
    ) -> None:
        super().__init__(recordings)
        self.rewrite = rewrite

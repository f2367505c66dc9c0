"""What the scripts in ``experiments/`` share: flags, timing a process, tables and a figure."""

import argparse
import os
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from dfbank import DfbankError
from dfbank.data.databases.physionet import data_folder


class Experiment:
    """Reads the command line of ``script``, and writes ``NAME.md`` and ``NAME.png`` after it.

    Each of ``defaults`` becomes one more flag, whose value is in ``options``.
    """

    def __init__(self, script: str, description: str | None, **defaults: str) -> None:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--data", help="the data folder (default: $DFBANK_DATA)")
        parser.add_argument("-o", "--out", type=Path, default=Path("results"), help="a folder")
        for name, value in defaults.items():
            parser.add_argument(f"--{name}", default=value, help=f"default: {value}")
        self.options = parser.parse_args()
        self.out: Path = self.options.out
        self.out.mkdir(parents=True, exist_ok=True)
        self._stem = self.out / Path(script).stem
        self._tables: list[str] = []

    @property
    def data(self) -> Path:
        try:
            return data_folder(self.options.data)
        except DfbankError as error:
            sys.exit(str(error))

    def table(
        self,
        title: str,
        headings: Sequence[object],
        rows: Iterable[Sequence[object]],
        digits: int = 2,
    ) -> None:
        """Print a Markdown table, and add it to the file."""
        lines = [
            "| "
            + " | ".join(f"{c:z.{digits}f}" if isinstance(c, float) else str(c) for c in row)
            + " |"
            for row in (headings, *rows)
        ]
        lines.insert(1, "|---" * len(headings) + "|")
        self._tables.append("\n".join([f"## {title}", "", *lines, ""]))
        print(self._tables[-1], flush=True)
        self._stem.with_suffix(".md").write_text("\n".join(self._tables), encoding="utf-8")

    def save(self, figure: Figure) -> None:
        figure.savefig(self._stem.with_suffix(".png"), dpi=90)
        print(f"Saved {self._stem}.md and {self._stem}.png")


def measure(*arguments: object) -> tuple[float, float]:
    """The seconds and the peak resident megabytes of a Python process.

    It gets two threads, unless ``OMP_NUM_THREADS`` is set.
    """
    # The peak counts from before the exec, so a small process has to stand in between.
    launcher = (
        "import resource, subprocess, sys\n"
        "subprocess.run([sys.executable, *sys.argv[1:]], check=True, stdout=subprocess.DEVNULL)\n"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    start = time.perf_counter()
    peak = subprocess.check_output(
        [sys.executable, "-c", launcher, *map(str, arguments)],
        env={"OMP_NUM_THREADS": "2", **os.environ},
    )
    return time.perf_counter() - start, int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e6

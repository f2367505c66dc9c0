"""``Results``: what ``dfbank.evaluate`` and ``dfbank.ablate`` give."""

import json
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from dfbank.errors import DfbankError
from dfbank.evaluation import tables
from dfbank.evaluation.qt_table import paper_cells
from dfbank.evaluation.summary import summarise
from dfbank.files import staged, write_json
from dfbank.io.tables.cells import is_formula

if TYPE_CHECKING:
    from matplotlib.figure import Figure

File = str | os.PathLike[str]
By = str | Sequence[str]

ROWS_FILE, ABOUT_FILE = "rows.csv", "results.json"
FORMAT_VERSION = 1
_TEXT_COLUMNS = ("method", "protocol", "record", "noise", "measure", "error")


@dataclass(repr=False)
class Results:
    """Methods' scores, window by window.

    Attributes:
        rows: a DataFrame with ``method``, ``protocol`` and ``record``, which stands for a person.
            Where noise is added, each window has ``noise``, ``snr_db``, ``gain_db``, ``prd``,
            ``ssd``, ``mad`` and ``cosine``, and ``scored`` says whether it counts towards the
            protocol's score. Other protocols have a ``measure``, its ``value``, and the
            ``percentile`` that sums those up, if it is not the mean, or a ``weight`` in that
            mean. An ablation adds ``seed``. A method that failed has one row, with its ``error``.
        figures: by protocol and method, the table that ``dfbank evaluate`` prints. It is worked
            out from the rows, and with several seeds is the mean over them.
        methods: by method, its ``parameters``, and the ``samples`` that it denoised in so many
            ``seconds``.
        notes: what a reader must know, such as data that was absent or synthetic.
    """

    rows: pd.DataFrame
    figures: dict[str, dict[str, dict[str, float]]] = field(default_factory=dict)
    methods: dict[str, dict[str, Any]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def summary(self, reference: str | None = None, by: By = ()) -> pd.DataFrame:
        """A line for each method and protocol, with the method as its index.

        It has the mean ``gain_db`` and its 95% interval from ``low`` to ``high``, by Student's t
        over people; the other metrics' means; ``parameters`` and ``samples_per_s``. If there are
        other measures than the gain, ``measure`` and ``value`` take the place of ``gain_db``.
        With seeds, figures are means over them, and ``seed_sd`` is their standard deviation.

        Args:
            reference: a method. Adds each one's paired ``difference`` from it, that one's
                interval, and the ``p_value`` of that same difference, with Holm's correction for
                the number of methods.
            by: columns of the rows, such as ``noise`` or ``snr_db``, to give a line each.
        """
        known = list(dict.fromkeys(self.rows["method"]))
        if reference is not None and reference not in known:
            raise DfbankError(f"the reference {reference!r} is none of {', '.join(known)}")
        choices = [name for name in ("record", "noise", "snr_db", "seed") if name in self.rows]
        if unknown := [name for name in _names(by) if name not in self.rows or name == "method"]:
            raise DfbankError(f"cannot group by {unknown[0]!r}: choose from {', '.join(choices)}")
        table = summarise(self.rows, reference, _names(by))
        about = [self.methods.get(name, {}) for name in table.index]
        error = table.pop("error")
        table["parameters"] = pd.array([each.get("parameters") for each in about], "Int64")
        table["samples_per_s"] = [
            each["samples"] / each["seconds"] if each.get("seconds") else np.nan for each in about
        ]
        return table.assign(error=error.to_numpy())

    def to_csv(self, path: File | None = None) -> str:
        """The rows as CSV, also written to ``path`` if there is one.

        A name that a spreadsheet would run as a formula gets an apostrophe before it.
        """
        return _written(_as_csv(self.rows), path)

    def to_markdown(
        self, path: File | None = None, reference: str | None = None, by: By = ()
    ) -> str:
        """The summary as a table, with the notes under it.

        For the QT benchmark, the table that papers print follows, with the baselines' stored rows
        and the published ones.
        """
        shown = map(tables.markdown, self._tables(reference, by))
        return _written("\n".join([*shown, *(f"{note}\n" for note in self.notes)]), path)

    def to_latex(self, path: File | None = None, reference: str | None = None, by: By = ()) -> str:
        """The summary as a ``tabular`` for the package booktabs, with the notes as comments."""
        table = "\n".join(map(tables.latex, self._tables(reference, by)))
        return _written("".join(f"% {note}\n" for note in self.notes) + table, path)

    def plot(self, path: File | None = None, methods: Sequence[str] | None = None) -> "Figure":
        """The gain against the input's SNR, with 95% bands, and a panel for each protocol.

        Without several levels of noise, it shows each measure with its interval. ``path`` may end
        in ``.pdf`` or ``.svg`` for a vector file, or in ``.png``.
        """
        from dfbank.evaluation.curves import draw

        chosen = self if methods is None else self.only(methods)
        has_levels = "snr_db" in chosen.rows and chosen.rows["snr_db"].nunique() > 1
        figure = draw(chosen.summary(by=["snr_db"] * has_levels))
        if path is not None:
            with staged(Path(path).parent) as scratch:
                figure.savefig(scratch / Path(path).name)
        return figure

    def only(self, methods: Sequence[str] | None = None, protocol: str | None = None) -> Self:
        """The results of some methods, in that order, or on one protocol."""
        rows = self.rows if protocol is None else self.rows[self.rows["protocol"] == protocol]
        known = list(dict.fromkeys(rows["method"]))
        chosen = known if methods is None else _names(methods)
        if (unknown := [name for name in chosen if name not in known]) or not chosen:
            raise DfbankError(f"there are no results for {(unknown or [protocol])[0]!r}")
        figures = {
            name: {method: table[method] for method in chosen if method in table}
            for name, table in self.figures.items()
            if protocol in (None, name)
        }
        rows = pd.concat([rows[rows["method"] == name] for name in chosen], ignore_index=True)
        about = {name: self.methods[name] for name in chosen if name in self.methods}
        return type(self)(rows, figures, about, list(self.notes))

    def save(self, folder: File, reference: str | None = None) -> None:
        """Write the rows and the summary as CSV, both tables, and the figure as PDF and SVG."""
        with staged(Path(folder), ABOUT_FILE) as scratch:
            _written(_as_csv(self.summary(reference).reset_index()), scratch / "summary.csv")
            self.to_markdown(scratch / "table.md", reference)
            self.to_latex(scratch / "table.tex", reference)
            self.plot(scratch / "gain.pdf").savefig(scratch / "gain.svg")
            write_results(self, scratch)

    @classmethod
    def load(cls, folder: File) -> Self:
        """What ``save`` wrote."""
        folder = Path(folder)
        try:
            about = json.loads((folder / ABOUT_FILE).read_text("utf-8-sig"))
            if about["format_version"] > FORMAT_VERSION:
                raise DfbankError(f"{folder} holds results in a newer format: upgrade dfbank")
            # Only an empty cell is missing, so that a method may be called "None" or "1".
            rows = pd.read_csv(
                folder / ROWS_FILE, dtype=dict.fromkeys(_TEXT_COLUMNS, object), na_values=[""],
                keep_default_na=False, low_memory=False,
            )  # fmt: skip
            rows[["method", "protocol", "error"]]
            if about.get("escapes_formulas"):
                rows = _with_names(rows, _unescaped)
            return cls(rows, about["figures"], about["methods"], about["notes"])
        except DfbankError:
            raise
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise DfbankError(
                f"{folder} does not hold the {ROWS_FILE} and {ABOUT_FILE} that `save` writes"
            ) from error

    @classmethod
    def concat(cls, parts: Iterable["Results"]) -> Self:
        """Several results as one, such as those of methods that were scored apart."""
        whole, given = cls(pd.DataFrame()), list(parts)
        if not given:
            raise DfbankError("there are no results to join")
        runs = pd.concat(
            x.rows.filter(["method", "protocol", "seed"]).drop_duplicates() for x in given
        )
        if len(twice := runs[runs.duplicated()]):
            method, protocol = twice.iloc[0][["method", "protocol"]]
            raise DfbankError(f"{method} has two results on {protocol}: give them different names")
        whole.rows = pd.concat([part.rows for part in given], ignore_index=True)
        whole.rows["error"] = whole.rows.pop("error")
        whole.figures = _mean_figures(given)
        for part in given:
            for name, about in part.methods.items():
                before = whole.methods.get(name, {})
                totals = {x: before.get(x, 0) + about.get(x, 0) for x in ("samples", "seconds")}
                whole.methods[name] = before | about | totals
            whole.notes += [note for note in part.notes if note not in whole.notes]
        return whole

    def _tables(self, reference: str | None, by: By) -> list[tables.Cells]:
        summary = tables.cells(self.summary(reference, by), _names(by))
        return [each for each in (summary, paper_cells(self.rows)) if each]

    def __repr__(self) -> str:
        return self.to_markdown()


def write_results(results: Results, folder: Path) -> None:
    """Only what ``Results.load`` needs."""
    about = {name: vars(results)[name] for name in ("figures", "methods", "notes")}
    form = {"format_version": FORMAT_VERSION, "escapes_formulas": True}
    with staged(folder, ABOUT_FILE) as scratch:
        results.to_csv(scratch / ROWS_FILE)
        write_json(scratch / ABOUT_FILE, form | about)


def _mean_figures(parts: list[Results]) -> dict[str, dict[str, dict[str, float]]]:
    """All the parts' figures. Those of one method on one protocol are averaged over its seeds."""
    runs: dict[str, dict[str, list[dict[str, float]]]] = {}
    for part in parts:
        seeds = part.rows.filter(["method", "protocol", "seed"]).drop_duplicates()
        counts = seeds.groupby(["protocol", "method"]).size()
        for protocol, table in part.figures.items():
            methods = runs.setdefault(protocol, {})
            for method, row in table.items():
                methods.setdefault(method, []).extend([row] * counts.get((protocol, method), 1))
    return {
        protocol: {
            method: rows[0] if len(rows) == 1 else pd.DataFrame(rows, dtype=float).mean().to_dict()
            for method, rows in methods.items()
        }
        for protocol, methods in runs.items()
    }


def _as_csv(table: pd.DataFrame) -> str:
    return str(_with_names(table, _escaped).to_csv(index=False, lineterminator="\n"))


def _with_names(table: pd.DataFrame, change: Callable[[str], str]) -> pd.DataFrame:
    """The table with each of its texts changed."""
    for column in (name for name in _TEXT_COLUMNS if name in table):
        texts = (text for text in table[column].unique() if isinstance(text, str))
        if changed := {text: change(text) for text in texts if change(text) != text}:
            table = table.assign(**{column: table[column].replace(changed)})
    return table


def _escaped(text: str) -> str:
    """A formula that has apostrophes before it gets one more too, so that it reads back whole."""
    return f"'{text}" if is_formula(text.lstrip("'")) else text


def _unescaped(text: str) -> str:
    return text.removeprefix("'") if is_formula(text.lstrip("'")) else text


def _names(by: By) -> list[str]:
    return [by] if isinstance(by, str) else list(by)


def _written(text: str, path: File | None) -> str:
    if path is not None:
        with staged(Path(path).parent) as scratch:
            (scratch / Path(path).name).write_text(text, "utf-8", newline="")
    return text

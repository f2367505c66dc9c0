"""A summary as a table for a paper, in Markdown or LaTeX."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from dfbank.evaluation.scores import GAIN

Cells = list[list[str]]

LEAST_P = 0.001
_HEADINGS = {"snr_db": "Input SNR, dB", "prd": "PRD, %", "ssd": "SSD", "mad": "MAD"}
_FORMATS = {"prd": ".1f", "ssd": ".4g", "mad": ".3g", "cosine": ".3f", "parameters": ",.0f"}
_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": "$<$", ">": "$>$", "|": "$|$", "µ": r"$\mu$", "±": r"$\pm$",
    "[": "{[}", "]": "{]}", "*": "{*}",
}  # fmt: skip


def cells(summary: pd.DataFrame, by: Sequence[str] = ()) -> Cells:
    """The headings, then each line as text. A column that would be empty is left out."""
    table = summary.reset_index()
    value = GAIN if GAIN in table else "value"
    labels = [
        name for name in ("protocol", "measure") if table.get(name, pd.Series()).nunique() > 1
    ]
    columns: dict[str, Callable[[Any], str]] = {
        _heading(name): _plain(name, "g") for name in (*labels, *by, "method")
    }
    title = "SNR gain, dB" if value == GAIN else "Value"
    columns[f"{title} (95% CI)"] = lambda x: with_interval(x[value], x["low"], x["high"])
    columns["SD over seeds"] = _plain("seed_sd", ".2f")
    if "difference" in table:
        columns["Difference (95% CI)"] = lambda x: with_interval(
            x["difference"], x["difference_low"], x["difference_high"], "+"
        )
        columns["p"] = lambda x: p_text(x["p_value"])
    columns |= {_heading(name): _plain(name, form) for name, form in _FORMATS.items()}
    columns["Samples a second"] = lambda x: speed_text(x.get("samples_per_s"))
    columns["Failure"] = _plain("error", "")
    lines = table.to_dict("records")
    texts = [[heading, *map(text, lines)] for heading, text in columns.items()]
    return [list(row) for row in zip(*(each for each in texts if any(each[1:])), strict=True)]


def _heading(name: str) -> str:
    return _HEADINGS.get(name, name.capitalize())


def _plain(name: str, form: str) -> Callable[[Any], str]:
    def text(line: Any) -> str:
        value = line.get(name)
        return "" if pd.isna(value) else value if isinstance(value, str) else format(value, form)

    return text


def with_interval(value: float, low: float, high: float, sign: str = "") -> str:
    """
    >>> with_interval(1.234, 1, 1.5, "+")
    '+1.23 (1.00 to 1.50)'
    """
    if pd.isna(value) or (sign and value == low == high == 0):
        return ""
    return f"{value:{sign}z.2f}" + ("" if pd.isna(low) else f" ({low:z.2f} to {high:z.2f})")


def p_text(p_value: float) -> str:
    return "" if pd.isna(p_value) else f"< {LEAST_P}" if p_value < LEAST_P else f"{p_value:.3f}"


def speed_text(samples_per_s: Any) -> str:
    """To two digits, as timing is no finer."""
    return "" if pd.isna(samples_per_s) else f"{float(f'{samples_per_s:.2g}'):,.0f}"


def markdown(table: Cells) -> str:
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in table]
    lines.insert(1, "|---" * len(table[0]) + "|")
    return "\n".join(lines) + "\n"


def latex(table: Cells) -> str:
    """A ``tabular`` with the rules of the package booktabs."""
    is_number = [
        all(re.match(r"$|[-+< ]*\d", cell) for cell in column[1:])
        for column in zip(*table, strict=True)
    ]

    def escaped(cell: str, is_numeric: bool) -> str:
        text = "".join(_LATEX.get(sign, sign) for sign in cell)
        return re.sub(r"(?<!e)-(?=\d)", "$-$", text) if is_numeric else text

    head, *body = (" & ".join(map(escaped, row, is_number)) + r" \\" for row in table)
    alignment = "".join("r" if each else "l" for each in is_number)
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", head, r"\midrule", *body]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])

"""Turn the result rows in docs/comparison/ into the tables and figures of the docs."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd

from dfbank import Results
from dfbank.catalogue import METHODS, TRAINED_BASELINES
from dfbank.evaluation.figures import layers_figure
from dfbank.evaluation.tables import markdown, p_text, with_interval

DOCS = Path(__file__).parents[1] / "docs"
TRUTH = {
    "vf_kept_p10": "Ventricular rhythms",
    "vf_in_noise_kept_p10": "The same in noise",
    "ectopic_kept_p5": "Ventricular beats",
    "p_kept": "P waves",
    "st_kept": "ST change",
    "quiet_uv_p95": "Change of a quiet beat, µV",
}
EPISODES = {
    "kept_0": "ST episode at 0 dB",
    "worst_kept_0": "The worst person's",
    "own_false_uv_p95_0": "False ST change, µV",
}
CONDUCTION = {
    "complete_block_quiet": "P waves of complete block",
    "complete_block_12db": "The same at 12 dB",
}
MEASURES = TRUTH | EPISODES
LIVE = ("filterbank", "enhancer-small", "enhancer-live", "highpass", "enhancer")
ENHANCERS = ("enhancer-small", "enhancer-live", "enhancer-cautious", "enhancer")
PAPERS = ("filterbank", "wavelet-wiener", "tf-wiener")
REFERENCE = "tf-wiener-learned"
SAME_BUDGET = "whole"

Lines = dict[tuple[str, str], dict[str, Any]]


def lines_of(results: Results, reference: str | None = None) -> Lines:
    """The summary by method and measure. A gain goes by its protocol's name."""
    table = results.summary(reference).reset_index()
    table["measure"] = table["measure"].mask(table["measure"] == "gain_db", table["protocol"])
    table["measure"] = table["measure"].mask(
        table["protocol"] == "live", "live " + table["measure"]
    )
    return {(line["method"], line["measure"]): line for line in table.to_dict("records")}


def _score(line: dict[str, Any]) -> str:
    return with_interval(line["value"], line["low"], line["high"])


def _change(line: dict[str, Any]) -> str:
    return with_interval(line["difference"], line["difference_low"], line["difference_high"], "+")


def _figure(line: dict[str, Any], with_spread: bool = False) -> str:
    form = ".0f" if "_uv" in line["measure"] else "z.2f"
    return f"{line['value']:{form}}" + (f" ± {line['seed_sd']:{form}}" if with_spread else "")


def _size(line: dict[str, Any]) -> str:
    return "" if pd.isna(count := line["parameters"]) or not count else f"{count:,}"


def _ranked(lines: Lines) -> list[str]:
    names = [name for name, measure in lines if measure == "field"]
    return sorted(names, key=lambda name: lines[name, "field"]["value"])


def _best_baselines(lines: Lines) -> list[str]:
    """The best classical one on ``field``, and the best published network."""
    names = [
        name for name in _ranked(lines) if name in METHODS and METHODS[name].kind == "baseline"
    ]
    return [
        [x for x in names if (x in TRAINED_BASELINES) == is_net][-1] for is_net in (False, True)
    ]


def gains_table(results: Results, protocol: str) -> str:
    lines = lines_of(results, REFERENCE)
    rows = [
        [
            "Method",
            "SNR gain, dB",
            f"Difference from `{REFERENCE}`, dB",
            "p",
            "PRD, %",
            "SSD",
            "MAD",
            "Cosine",
        ]
    ]
    for name in sorted(_ranked(lines), key=lambda name: lines[name, protocol]["value"]):
        x = lines[name, protocol]
        metrics = f"{x['prd']:.0f} {x['ssd']:.1f} {x['mad']:.3f} {x['cosine']:.3f}".split()
        rows.append([f"`{name}`", _score(x), _change(x), p_text(x["p_value"]), *metrics])
    return markdown(rows)


def survival_table(lines: Lines, names: Sequence[str]) -> str:
    shown = TRUTH | CONDUCTION
    rows = [[f"`{name}`", *(_figure(lines[name, each]) for each in shown)] for name in names]
    return markdown([["Kept", *shown.values()], *rows])


def live_table(lines: Lines) -> str:
    rows = [["Method", "Delay at 500 Hz, s", "`field`, dB", "NSTDB with its wander, dB"]]
    for name in LIVE:
        delay = lines.get((name, "live delay_s"), {}).get("value")
        gains = (_score(lines[name, f"live {noise}"]) for noise in ("field", "nstdb"))
        rows.append([f"`{name}`", "Cannot stream" if pd.isna(delay) else f"{delay:.2f}", *gains])
    return markdown(rows)


def recall_table(results: Results) -> str:
    rows = [["Network", "`field`, dB", "Added by recall", "NSTDB, dB", "Added by recall"]]
    for kind in ("causal", "looks ahead"):
        names = [name for name in results.methods if name.startswith(kind)]
        lines = lines_of(results.only(names), names[0])
        for name in names:
            both = (lines[name, f"live {noise}"] for noise in ("field", "nstdb"))
            cells = [cell for x in both for cell in (_figure(x, True), _change(x))]
            rows.append([name.capitalize(), *cells])
    return markdown(rows)


def budget_table(methods: Lines, bank: Lines) -> str:
    chosen = {f"`{name}`": (methods, name) for name in TRAINED_BASELINES}
    chosen["The enhancer's design, narrower (mean of three seeds)"] = bank, SAME_BUDGET
    rows = [
        [title, _size(lines[name, "field"]), *(_score(lines[name, x]) for x in ("field", "stress"))]
        for title, (lines, name) in chosen.items()
    ]
    return markdown([["3,000 steps of 8", "Parameters", "`field`, dB", "`stress`, dB"], *rows])


def layers_table(results: Results) -> str:
    rows = [["Layer", "Form", "Parameters", "`field`, dB", "Over frozen", "`stress`, dB"]]
    rows[0] += ["Over frozen", TRUTH["vf_kept_p10"]]
    for paper in PAPERS:
        names = [name for name in results.methods if name.startswith(f"{paper}:")]
        lines = lines_of(results.only(names), names[0])
        for name in names:
            scores = [f(lines[name, x]) for x in ("field", "stress") for f in (_figure, _change)]
            labels = [f"`{paper}`" * (name == names[0]), name.partition(": ")[2]]
            kept = _figure(lines[name, "vf_kept_p10"])
            rows.append([*labels, _size(lines[name, "field"]), *scores, kept])
    return markdown(rows)


def bank_tables(lines: Lines) -> dict[str, str]:
    names = [name for name, measure in lines if measure == "field"]
    gains = [["Variant", "`field`, dB", "Less whole", "p", "`stress`, dB", "Less whole", "p"]]
    kept = [["Kept", *names]]
    for name in names:
        both = (lines[name, protocol] for protocol in ("field", "stress"))
        cells = [(_figure(x, True), _change(x), p_text(x["p_value"])) for x in both]
        gains.append([name, *cells[0], *cells[1]])
    for measure, title in MEASURES.items():
        kept.append([title, *(_figure(lines[name, measure], True) for name in names)])
    return {"bank": markdown(gains), "bank-kept": markdown(kept)}


def headline_table(lines: Lines) -> str:
    classical, network = _best_baselines(lines)
    titles = {
        "highpass": "0.5 Hz high-pass",
        classical: f"Best classical baseline: `{classical}`",
        network: f"Best published network: `{network}`",
    }
    ours = [*(f"{paper}{end}" for paper in PAPERS for end in ("", "-learned")), "cascade"]
    rows = [
        [titles.get(name, f"`{name}`"), _size(lines[name, "field"])]
        + [_figure(lines[name, protocol]) for protocol in ("field", "stress")]
        for name in ("highpass", classical, *ours, network, *ENHANCERS)
    ]
    return markdown(
        [["SNR gain, dB", "Parameters", "Three devices' noise", "NSTDB's noise"], *rows]
    )


def _load(docs: Path) -> list[Results]:
    return [Results.load(docs / "comparison" / part) for part in ("methods", "layers", "bank")]


def pages(docs: Path) -> dict[Path, str]:
    """Each page's text, with the table after each ``<!-- table: NAME -->`` made anew."""
    methods, layers, bank = _load(docs)
    lines, variants = lines_of(methods), lines_of(bank, SAME_BUDGET)
    tables = {
        **{protocol: gains_table(methods, protocol) for protocol in ("field", "stress")},
        "kept": survival_table(lines, _ranked(lines)),
        "live": live_table(lines),
        "budget": budget_table(lines, variants),
        "layers": layers_table(layers),
        "headline": headline_table(lines),
        **bank_tables(variants),
    }
    if (recall := docs / "comparison" / "recall").is_dir():
        tables["recall"] = recall_table(Results.load(recall))
    marked = re.compile(r"(<!-- table: ([\w-]+) -->\n)(\|.*\n)*")
    return {
        page: marked.sub(lambda found: found[1] + tables[found[2]], page.read_text("utf-8"))
        for page in (docs / "comparison.md", docs.parent / "README.md")
    }


def rebuild(docs: Path) -> None:
    for page, text in pages(docs).items():
        page.write_text(text, "utf-8")
    methods, _, bank = _load(docs)
    shown = ["enhancer", "cascade", REFERENCE, "tf-wiener", *TRAINED_BASELINES, "nlm", "eks"]
    bank.rows = bank.rows[
        bank.rows["measure"].isin(["vf_kept_p10", "kept_0"]) | bank.rows["measure"].isna()
    ]
    figures = {"gain": methods.plot(methods=[*shown, "bandpass", "highpass"]), "bank": bank.plot()}
    with matplotlib.rc_context({"svg.hashsalt": "dfbank"}):  # the same rows give the same file
        for name, figure in figures.items():
            figure.savefig(docs / "figures" / f"{name}.svg", metadata={"Date": None})
    layers_figure().savefig(docs / "figures" / "layers.png", dpi=80)
    print(f"Rebuilt {docs / 'comparison.md'}, its figures and the README's table")

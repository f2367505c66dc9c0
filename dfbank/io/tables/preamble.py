"""What the lines above a table say about it. Nothing else of them is kept: they name people."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from dfbank.io import names, units
from dfbank.io.spelling import fold, vocabulary
from dfbank.io.tables.cells import clean
from dfbank.io.tables.clocks import Start, is_clock, is_date, start_of
from dfbank.rates import MAX_FS, MIN_FS

# The line that a rewritten file gets when only --fs knew its rate.
OVERRIDE = "# dfbank sampling rate: {} Hz"

RATE_WORD = vocabulary(
    "sampl[a-z]*~(rate|freq|hz) samples?~(per|/)~s abtast messrate échantillonn muestreo "
    "campionamento amostragem bemonstering samplingsfrek samplingshastighet próbkowania vzorkov "
    "näytteenotto örnekleme дискретизац サンプリング サンプルレート 采样 採樣 取樣 샘플링",
    "fs sfreq srate fsamp sps",
)
UNIT_WORD = vocabulary(
    "einheit eenheid jednostka yksikkö единиц 単位 单位 單位 단위",
    "unit[sea]? unités? unidade?s? unitname enhe[td]",
)
PERSON_WORD = vocabulary(
    "birth geburt naissance nacimiento nascita nascimento geboorte födelse patient paciente "
    "paziente subject рожден 生年 出生 생년 氏名 名前 姓名 이름",
    "(vor|nach|sur)?name nom nombre nome naam namn navn dob имя",
)
_BARE_RATE = re.compile("rate|freq(uency|uenz|uence)?|sr|hz|frecuencia|frequenza|частота")
_INTERVAL_WORD = vocabulary(
    "^(sampl[a-z]*|time)?~(interval|period|step) /sample abtastintervall", "^dt isi"
)
_NOT_SAMPLING = vocabulary(
    "filt pass notch mains netz réseau power line cut band heart herz puls cardia screen "
    "фильтр フィルタ 滤波 필터",
    "[hl]pf? red rete",
)
_HERTZ = "k?hz|hert?z|hercios|к?гц|герц|ヘルツ|赫兹|赫茲|헤르츠|הרץ|هرتز|sps|samples?[ /]"
# An unquoted decimal comma splits the number in two, as in "Messrate,511,422 Hertz".
_SPLIT = rf"\d{{2,4}}\t\d{{1,6}}(?= ?(?:{_HERTZ}))"
_WHOLE = r"\d+(?:[ ']\d{3})?(?:[.,]\d+)*(?:e\+?\d+)?"
_RATE = re.compile(rf"(?<![\d.,])({_SPLIT}|{_WHOLE}) ?\t?({_HERTZ})?")
_INTERVAL = re.compile(r"(\d+[.,]?\d*(?:e-?\d+)?)[ \t]?([^\W\d]+)")


@dataclass
class Facts:
    """``headings`` and ``unit`` stand in where the table itself has none, and ``channels``
    names its last columns."""

    rates: list[float] = field(default_factory=list)
    override: float | None = None
    unit: str | None = None
    lead: str = ""
    start: Start = (None, None)
    headings: list[str] = field(default_factory=list)
    channels: list[tuple[str, str | None]] = field(default_factory=list)


def is_rate_key(name: str) -> bool:
    text = fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    return bool(RATE_WORD.search(text) or _BARE_RATE.fullmatch(text))


def interval_s(text: str) -> float | None:
    """A duration with its unit. One that is a whole rate's, rounded, becomes exactly that.

    >>> interval_s("4 ms"), 1 / interval_s("0.00195 s")
    (0.004, 512.0)
    """
    found = _INTERVAL.search(fold(text))
    if not found or not (scale := units.SECONDS.get(units.standard(found[2]) or "")):
        return None
    written = found[1].replace(",", ".")
    if not 1e-12 < (seconds := float(written) * scale) < 1e6:
        return None
    places = len(written.partition(".")[2])
    if len(written.replace(".", "").lstrip("0")) >= 3:
        for step in (64, 10, 1):
            rate = max(round(1 / seconds / step), 1) * step
            if f"{1 / rate / scale:.{places}f}" == written:
                return 1 / rate
    return seconds


def read_facts(rows: Sequence[Sequence[str]], separator: str = ",") -> Facts:
    """``separator`` puts a row's cells together again where it holds JSON."""
    facts, stated, loose = Facts(), [], []
    lines = [[text for text in map(clean, row) if text] for row in rows]
    for index, (row, cells) in enumerate(zip(rows, lines, strict=True)):
        if not cells or _read_json(separator.join(row), facts):
            continue
        line = "\t".join(map(fold, cells)).lstrip("#%/; \t")
        if line.startswith("dfbank"):
            facts.override = facts.override or _number_after(line, 0)
            continue
        if rate := _stated_rate(line) or _rate_below(cells, lines[index + 1 : index + 2]):
            stated.append((rate, bool(names.ECG_WORD.search(line))))
        elif not _NOT_SAMPLING.search(line):
            loose += _loose_rates(line)
        _read_signal(cells, line, facts)
        if count := re.fullmatch(r"(\d{1,3})\s+channels?", line):  # BIOPAC: a name, then its unit
            listed = [" ".join(each) for each in lines[index + 1 :][: 2 * int(count[1])]]
            pairs = zip(listed[::2], listed[1::2], strict=False)
            facts.channels = [(name, units.tidy(unit)) for name, unit in pairs]
        if not PERSON_WORD.search(line) and "export" not in line:
            _read_start(cells, facts)
    own = [rate for rate, is_ecg in stated if is_ecg] or [rate for rate, _ in stated]
    facts.rates = facts.rates or own or (loose if len(set(loose)) == 1 else [])
    return facts


def _value(found: re.Match[str]) -> float | None:
    """``511,422`` and ``1,000`` are both clear, as only one reading of each is an ECG's rate."""
    text = re.sub("[ ']", "", found[1]).replace("\t", ".").replace(",", ".")
    scale = 1000 if (found[2] or "")[:1] in ("k", "к") else 1
    head, _, tail = text.rpartition(".")
    readings = [f"{head.replace('.', '')}.{tail}" if head else text]
    readings += [text.replace(".", "")] * (len(tail) == 3 and bool(head))
    rates = [float(reading) * scale for reading in readings]
    return next((rate for rate in rates if MIN_FS <= rate <= MAX_FS), rates[0]) or None


def _number_after(line: str, start: int) -> float | None:
    found = list(_RATE.finditer(line, start))
    return _value(next((each for each in found if each[2]), found[0])) if found else None


def _stated_rate(line: str) -> float | None:
    key = re.split(r"[\t:=(\[\d]", line)[0].strip()
    if found := RATE_WORD.search(line):
        before = re.search(r"(\d[\d.,]*) ?$", line[: found.start()])  # as in "500 samples/s"
        return _number_after(line, before.start() if before else found.end())
    if _BARE_RATE.fullmatch(key):
        rate = _number_after(line, 0)
        # On its own, such a word is the mains' frequency or the heart's rate as often.
        return rate if rate and rate >= 100 and "bpm" not in line and "min" not in line else None
    if _INTERVAL_WORD.search(line) and (seconds := interval_s(line)) and seconds <= 1 / MIN_FS:
        return round(1 / seconds, 6)
    return None


def _rate_below(cells: list[str], following: list[list[str]]) -> float | None:
    """Keys in one row, and their values in the next."""
    for key, value in zip(cells, following[0] if following else (), strict=False):
        if RATE_WORD.search(fold(key)) and (found := _RATE.fullmatch(fold(value))):
            return _value(found)
    return None


def _loose_rates(line: str) -> list[float]:
    """Frequencies under a key in an unknown language, unless a filter would have them."""
    rates = [
        _value(found)
        for found in _RATE.finditer(line)
        if found[2] and not re.search(r"\d ?(hz)? ?(-|\u2013|to|bis) ?$", line[: found.start()])
    ]
    return [rate for rate in rates if rate and (150 < rate <= MAX_FS or rate in (125, 128, 130))]


def _read_signal(cells: list[str], line: str, facts: Facts) -> None:
    value = re.split("[:=]", cells[-1])[-1].strip()
    is_pair = len(cells) == 2 or (len(cells) == 1 and value != cells[0])
    is_lead = is_pair and names.is_lead(value) and not PERSON_WORD.search(line) and len(value) < 30
    is_voltage = units.standard(value) in units.VOLTS and not names.LEAD_WORD.search(line)
    if is_voltage and (is_pair or UNIT_WORD.search(line)):
        facts.unit = facts.unit if re.search(r"\d", line) else units.tidy(value)
    elif is_lead:
        facts.lead = value


def _read_start(cells: list[str], facts: Facts) -> None:
    values = [*cells[1:2], " ".join(cells[1:3]), re.sub(r"^[^:=\d]*[:=]", "", " ".join(cells))]
    for value in (each.strip() for each in values):
        if is_clock(value) and all(start := start_of(value)) and not any(facts.start):
            facts.start = start


def _read_json(line: str, facts: Facts) -> bool:
    """OpenSignals lists its devices in JSON, and each one's columns follow those of the last."""
    line = clean(line.strip(" \t,;"))
    if not (found := re.fullmatch(r"#?\s*(\{.*\})", line, re.S)):
        return False
    with suppress(ValueError, TypeError, AttributeError, KeyError, RecursionError):
        content = json.loads(found[1])
        devices = [each for each in content.values() if isinstance(each, dict)] or [content]
        for device in sorted(devices, key=lambda each: each.get("position", 0)):
            facts.rates += [float(value) for key, value in device.items() if is_rate_key(key)]
            sensors = dict(zip(device.get("label", ()), device.get("sensor", ()), strict=False))
            for column in device.get("column", ()):
                kind = sensors.get(column) or ("" if column == "nSeq" else "digital")
                facts.headings.append(f"{kind} {column} [counts]".strip())
            moment = f"{device.get('date')} {device.get('time')}"
            if is_date(str(device.get("date"))) and is_clock(moment):
                facts.start = start_of(moment)
        return True
    return False

"""Find the names and units of a table's columns in the rows above it."""

import re

from dfbank.io import names, units
from dfbank.io.names import Likeness
from dfbank.io.spelling import fold
from dfbank.io.tables.cells import Kind, clean, is_comment, trimmed
from dfbank.io.tables.preamble import (
    PERSON_WORD,
    UNIT_WORD,
    interval_s,
    is_rate_key,
)

# Each column's name and unit.
Headings = list[tuple[str, str | None]]

HEADING_ROWS = 4
_TIME_FORMAT = re.compile(r"[hmsydft\d:./ -]*(h:m|m:s)[hmsydft\d:./ -]*|hertz|utc")


def find_headings(
    above: list[list[str]], kinds: list[Kind], body: list[list[str]], separator: str
) -> tuple[Headings, set[int]]:
    """Each column's name and unit, and the indices of the rows that gave them."""
    found: dict[int, list[str]] = {}
    for index in reversed(range(len(above))):
        if not trimmed(above[index]) or re.fullmatch(r"[-=_\s]+", "".join(above[index])):
            continue
        texts = _as_heading(above[index], kinds, body, separator)
        if texts is None and not found and is_comment(above[index]):
            continue
        if texts is None or len(found) == HEADING_ROWS:
            break
        found[index] = texts
    unit_row = next((i for i, texts in found.items() if _is_unit_row(texts, i > min(found))), None)
    name_rows = [index for index in found if index != unit_row]
    # Of several, such as a device, a group and the names, the names differ from each other most.
    name_row = max(
        name_rows,
        key=lambda i: (len(set(found[i])), sum(map(names.is_familiar, found[i]))),
        default=None,
    )
    titles = [] if name_row is None else found[name_row]
    headings = _headings(titles, [] if unit_row is None else found[unit_row])
    used = {index for index in (name_row, unit_row) if index is not None}
    return _further_up(above, kinds, headings, used) or (headings, used)


def _further_up(
    above: list[list[str]], kinds: list[Kind], nearest: Headings, used: set[int]
) -> tuple[Headings, set[int]] | None:
    """The headings from a higher row that names signals, where the ``nearest`` name none. Any
    number of rows with each channel's range, filter or gain may lie between."""
    own, width = [name for name, _ in nearest], len(kinds)
    if any(map(_names_signal, own[1:])) or any(map(_names_ecg, own)):
        return None
    rows = {i: texts for i, texts in enumerate(map(trimmed, above)) if len(texts) == width}
    counts = {
        index: sum(map(_names_signal, texts[1:])) + _names_ecg(texts[0])
        for index, texts in reversed(rows.items())
        if not is_fact(texts, kinds)
        and (fold(texts[0]) == "name" or not PERSON_WORD.search(fold(texts[0])))
    }
    # One such word could be chance, and does not outweigh a heading that makes sense.
    is_sensible = len(rows) <= HEADING_ROWS or any(
        names.GENERIC_WORD.search(fold(n)) for n in own[1:]
    )
    best = max(counts, key=counts.__getitem__, default=None)
    if best is None or counts[best] <= is_sensible:
        return None
    unit_rows = [i for i, texts in rows.items() if i > best and _is_unit_row(texts, True)][:1]
    headings = _headings(rows[best], rows[unit_rows[0]] if unit_rows else [])
    for column, (name, unit) in enumerate(nearest[:width]):
        title, stated = headings[column]
        headings[column] = name if names.TIME_WORD.search(fold(name)) else title, stated or unit
    return headings, {*used, best, *unit_rows}


def _names_ecg(text: str) -> bool:
    name = names.split_heading(text)[0]
    return _names_signal(text) and names.likeness(name, None) == Likeness.NAMED


def _names_signal(text: str) -> bool:
    name = names.split_heading(text)[0]
    return names.is_known(name) and not (names.TIME_WORD.search(fold(name)) or units.is_unit(text))


def _headings(titles: list[str], stated: list[str]) -> Headings:
    headings = []
    for column in range(max(len(titles), len(stated))):
        name, unit = names.split_heading(titles[column]) if column < len(titles) else ("", None)
        own = _bare(stated[column]) if column < len(stated) else ""
        headings.append((name, units.tidy(own.strip("-?")) or unit))
    return headings


def _as_heading(
    cells: list[str], kinds: list[Kind], body: list[list[str]], separator: str
) -> list[str] | None:
    width, texts, room = len(kinds), trimmed(cells), max(map(len, body))
    # R gives its column of row names no heading.
    has_row_names = kinds[0] == "text" or all(
        clean(row[0]) == str(n) for n, row in enumerate(body, 1)
    )
    if is_comment(cells) and (texts[0] not in "#%" or len(texts) > width or separator == " "):
        texts = trimmed([texts[0].lstrip("#%/"), *texts[1:]])
        texts = texts[1:] if separator == " " and texts[:1] == [""] else texts
    if separator == " " and len(texts) > width:
        texts = _regrouped(texts)
    if len(texts) == 1 < width and names.is_familiar(texts[0]):
        texts = next((p for mark in ",;\t " if len(p := texts[0].split(mark)) == width), texts)
    if not texts or any("{" in text for text in texts) or is_fact(texts, kinds):
        return None
    is_familiar = any(map(names.is_familiar, texts)) or _is_unit_row(texts)
    if len(texts) == width - 1 and is_familiar and has_row_names:
        return ["", *texts]
    if len(texts) > max(width, room):
        return texts if is_familiar and width > 1 and separator != " " else None
    # A lone cell could be a title, and a title could be a person.
    could_be_prose = width == 1 or separator == " " or is_comment(cells)
    if len(texts) == width and (
        not could_be_prose or (is_familiar and len(names.split_heading(texts[0])[0].split()) <= 4)
    ):
        return texts
    return texts if is_familiar and len(texts) > 1 and separator != " " else None


def _regrouped(words: list[str]) -> list[str]:
    """Put ``Time``, ``(s)``, ``Lead``, ``II`` together again."""
    groups: list[str] = []
    for word in words:
        last = fold(groups[-1]) if groups else ""
        is_begun = names.LEAD_WORD.fullmatch(last) or last in ("elapsed", "ableitung")
        if groups and (word[:1] in "([#" or word.isdecimal() or is_begun):
            groups[-1] += f" {word}"
        else:
            groups.append(word)
    return groups


def is_fact(texts: list[str], kinds: list[Kind]) -> bool:
    """Whether a row is a key with its value, such as ``Unit,uV``, and so no heading."""
    key = fold(texts[0]).rstrip(":= ")
    if len(texts) <= 2 and (PERSON_WORD.search(key) or key.startswith(("sep=", "dfbank"))):
        return kinds[0] != "text" or len(texts) == 1
    if re.search(r"\d.*/sample|\d ?(hz|hertz)$", key) and len(texts) == 1:
        return True
    if re.match(r"[^\d]*[:=]\s*\S", texts[0]) and not _TIME_FORMAT.search(key):
        return True
    is_key = is_rate_key(key) or UNIT_WORD.fullmatch(key) or names.LEAD_WORD.fullmatch(key)
    if len(texts) != 2:
        has_rate = is_rate_key(key) and re.search(r"\d", "".join(texts))
        return bool(has_rate or (is_key and len(texts) != len(kinds)))
    is_second_unused = "number" not in kinds[1:2]
    return bool(
        is_key or (is_second_unused and kinds[0] == "number" and not names.is_familiar(key))
    )


def _bare(text: str) -> str:
    return text[1:-1] if text[:1] + text[-1:] in ("()", "[]") else text


def _is_unit_row(texts: list[str], is_under_names: bool = False) -> bool:
    stated = [_bare(text) for text in texts if text]
    hits = [
        text
        for text in stated
        if units.is_unit(text) or _TIME_FORMAT.fullmatch(fold(text)) or interval_s(text)
    ]
    if stated and UNIT_WORD.search(fold(stated[0])) and len(hits) == len(stated) - 1 > 0:
        return True
    # "time, mV" names its columns, and "II, V" names leads.
    others = [text for text in stated if text not in hits]
    return len(hits) > len(others) and (is_under_names or not any(map(names.is_familiar, others)))

"""Compiled loops over the bytes of a text. A field is the span from `starts[f]` to `ends[f]`."""

from __future__ import annotations

import numpy as np

from ...core.jit import inline, interpretable
from ...core.types import Array, Word

_LF, _SPACE, _TAB, _QUOTE, _HASH, _PERCENT, _MINUS, _PLUS, _ZERO = b'\n \t"#%-+0'
#: What `split` says of a row.
BLANK, PLAIN, MARKED = 0, 1, 2
_ONE = np.uint64(1)


@inline
def _is_padding(byte: int, separator: int) -> bool:
    return byte == _SPACE or (byte == _TAB and separator != _TAB)


@inline
def _closing_quote(text: Array, at: Word, one_line: bool) -> Word:
    """Where the quoted field that opens at `at` ends, or 0 if it does not."""
    at += _ONE
    while at < len(text) and not (one_line and text[at] == _LF):
        if text[at] == _QUOTE:
            if text[at + _ONE] != _QUOTE:
                return at
            at += _ONE
        at += _ONE
    return np.uint64(0)


@interpretable
def split(text: Array, separator: int, quotes: bool, starts: Array, ends: Array, firsts: Array, kinds: Array) -> Word:
    """Split a text that ends in LF. A space as separator means any run of spaces and tabs.

    Row r has the fields from `firsts[r]` up to `firsts[r + 1]`, trimmed, unquoted, and without empty ones at the end.
    Returns the number of rows, or -1 - the position of a quote that is not closed properly.
    """
    at = np.uint64(0)
    field = np.uint64(0)
    row = 0
    spaced = separator == _SPACE
    while at < len(text):
        firsts[row] = kept = field
        kinds[row] = BLANK
        while True:
            while _is_padding(text[at], separator):
                at += _ONE
            if field == firsts[row] and (text[at] == _HASH or text[at] == _PERCENT):
                kinds[row] = MARKED
            elif spaced and text[at] == _HASH and text[at + _ONE] == _SPACE and kinds[row] == PLAIN:
                while text[at] != _LF:  # a comment after the data
                    at += _ONE
            start = at
            end = np.uint64(0)
            if quotes and text[at] == _QUOTE and kinds[row] != MARKED:
                end = _closing_quote(text, at, spaced)
                start = at + _ONE
                at = end + _ONE
                while end and not spaced and _is_padding(text[at], separator):
                    at += _ONE
                if not end or not (text[at] == _LF or text[at] == separator or _is_padding(text[at], separator)):
                    return -np.int64(start)
            else:
                while text[at] != _LF and text[at] != separator and not (spaced and text[at] == _TAB):
                    at += _ONE
                end = at
                while end > start and _is_padding(text[end - _ONE], separator):
                    end -= _ONE
            starts[field] = start
            ends[field] = end
            field += _ONE
            if end > start:
                kept = field
                kinds[row] = max(kinds[row], PLAIN)
            at += _ONE
            if text[at - _ONE] == _LF:
                break
        field = kept
        row += 1
    firsts[row] = field
    return row


@inline
def _digits(text: Array, start: Word, end: Word) -> Word:
    """The value of 1 to 18 digits, or -1."""
    value: Word = 0
    for at in range(np.uint64(start), np.uint64(end)):
        digit = np.int64(text[at]) - _ZERO
        if not 0 <= digit <= 9:
            return -1
        value = value * 10 + digit
    return value if start < end <= start + 18 else -1


@interpretable
def whole_numbers(text: Array, starts: Array, ends: Array, fields: Array, out: Array) -> None:
    """Each field's value if it is a plain integer, and NaN otherwise."""
    for i in range(len(fields)):
        start = np.int64(starts[fields[i]])
        end = np.int64(ends[fields[i]])
        signed = start < end and (text[start] == _MINUS or text[start] == _PLUS)
        value = _digits(text, start + signed, end)
        out[i] = np.nan if value < 0 else -value if text[start] == _MINUS else value


@interpretable
def gather(text: Array, starts: Array, ends: Array, offsets: Array, out: Array) -> None:
    for i in range(len(starts)):
        for k in range(np.uint64(ends[i] - starts[i])):
            out[np.uint64(offsets[i]) + k] = text[starts[i] + k]


@interpretable
def short_decimals(text: Array, starts: Array, ends: Array, fields: Array, mark: int, out: Array) -> None:
    """Replace each NaN whose field is a decimal of up to 15 digits. One division then rounds it correctly."""
    for i in range(len(fields)):
        start = np.int64(starts[fields[i]])
        end = np.int64(ends[fields[i]])
        if np.isnan(out[i]) and start < end <= start + 16:
            first = point = start + (text[start] == _MINUS)
            while point < end and text[point] != mark:
                point += 1
            whole = _digits(text, first, point)
            fraction = _digits(text, point + 1, end)
            scale = 1
            if whole >= 0 and fraction >= 0:
                for _ in range(end - point - 1):
                    scale *= 10
                out[i] = (whole * scale + fraction) / (scale if first == start else -scale)


@inline
def _key(word: Array) -> Word:
    key = _ONE
    for k in range(len(word)):
        key = key << np.uint64(8) | word[k] if len(word) < 8 else (key ^ word[k]) * np.uint64(1099511628211)
    return key | np.uint64(len(word) >= 8) << np.uint64(63)


@inline
def _slot(table: Array, key: Word) -> Word:
    return ((key ^ (key >> np.uint64(29))) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)) & np.uint64(len(table) - 1)


@interpretable
def rehash(old: Array, new: Array) -> None:
    for i in range(len(old)):
        if old[i, 0]:
            slot = _slot(new, old[i, 0])
            while new[slot, 0]:
                slot = (slot + _ONE) & np.uint64(len(new) - 1)
            new[slot, 0] = old[i, 0]
            new[slot, 1] = old[i, 1]


@interpretable
def intern(
    text: Array,
    starts: Array,
    ends: Array,
    fields: Array,
    small: int,
    table: Array,
    pool: Array,
    book: Array,
    codes: Array,
) -> None:
    """Code each field: an integer below `small`, written plainly, as itself, and any other text as `small` + a number.

    `pool` gathers the distinct texts, each ended by NUL, and `book` counts fields done, texts, and bytes in the pool;
    the rest of it is scratch.
    A row of `table` holds a text's key, then its place in the pool and its number. A text of up to 7 bytes is its own
    key, which saves a trip to memory. Returns early when the table is half full.
    """
    warmed = 0
    ahead = book[3:]
    for i in range(book[0], len(fields)):
        start = np.int64(starts[fields[i]])
        end = np.int64(ends[fields[i]])
        value = _digits(text, start, end)
        if 0 <= value < small and (text[start] != _ZERO or end == start + 1):
            codes[i] = value
            continue
        if 2 * book[1] >= len(table):
            book[0] = i
            return
        if i >= warmed and len(table) > 2**14:  # loads that do not wait for each other bring the next slots in
            warmed = min(i + len(ahead), len(fields))
            for j in range(i, warmed):
                ahead[j - i] = _slot(table, _key(text[starts[fields[j]] : ends[fields[j]]]))
            for j in range(warmed - i):
                ahead[j] = table[ahead[j], 0]
        word = text[start:end]
        key = _key(word)
        slot = _slot(table, key)
        while table[slot, 0]:
            if table[slot, 0] == key:
                place = np.int64(table[slot, 1] >> np.uint64(32))
                k = 0
                while len(word) >= 8 and k < len(word) and pool[place + k] == word[k]:
                    k += 1
                if len(word) < 8 or (k == len(word) and pool[place + k] == 0):
                    break
            slot = (slot + _ONE) & np.uint64(len(table) - 1)
        if not table[slot, 0]:
            table[slot, 0] = key
            table[slot, 1] = np.uint64(book[2]) << np.uint64(32) | np.uint64(book[1])
            for k in range(len(word)):
                pool[book[2] + k] = word[k]
            pool[book[2] + len(word)] = 0
            book[1] += 1
            book[2] += len(word) + 1
        codes[i] = small + np.int64(table[slot, 1] & np.uint64(2**32 - 1))
    book[0] = len(fields)


@interpretable
def compact(codes: Array, positions: Array) -> None:
    """Renumber the codes from 0, in order. `positions` starts at zero, and ends as 1 + each used code's new number."""
    for code in codes:
        positions[code] = 1
    count = 0
    for code in range(len(positions)):
        if positions[code]:
            count += 1
            positions[code] = count
    for i in range(len(codes)):
        codes[i] = positions[codes[i]] - 1

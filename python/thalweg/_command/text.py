"""Decodes text files, and spells out what counts as a number in them."""

from __future__ import annotations

import codecs

# In lower case. Fortran writes its exponents with a d.
NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][-+]?\d+)?"

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(raw: bytes) -> str:
    """Lower case, with plain spaces, minus signs and line ends. Line numbers stay as they were."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), "utf-8-sig")
    # Code pages differ only in comments and headings, so there is no need to know which it is.
    text = raw.decode(encoding, errors="replace").lower().rstrip("\x1a")
    if "\0" in text:
        raise ValueError("it is in no known binary format, or is UTF-16 with no byte-order mark")
    for old, new in ("\r\n", "\n"), ("\r", "\n"), ("\xa0", " "), ("\u2212", "-"):
        text = text.replace(old, new)
    return text

"""Expands gzip and bzip2 files, within the limit on expansion."""

from __future__ import annotations

import bz2
import gzip
import io
import zlib
from collections.abc import Callable

from thalweg._command.guards import Damaged, limit_expansion

# The bytes from which a format is told.
_HEAD = 1024
# Content up to this size is expanded once. Longer content is first measured, without being kept.
_SHORT = 1 << 25
_BLOCK = 1 << 20


def expanded(raw: bytes, copies_needed: Callable[[bytes], int]) -> bytes:
    """The content of `raw`, which need not be compressed.

    `copies_needed` tells from the head of the content which limit holds, or refuses it there.
    """
    if not raw.startswith((b"\x1f\x8b", b"BZh")):
        return raw
    try:
        with (bz2.open if raw.startswith(b"BZh") else gzip.open)(io.BytesIO(raw)) as stream:
            head = stream.read(_HEAD)
            copies = copies_needed(head)
            content = head + stream.read(_SHORT)
            size = len(content)
            while block := stream.read(_BLOCK):
                size += len(block)
                limit_expansion(size, copies)
            if size > len(content):
                stream.seek(0)
                content = stream.read(size)
            return content
    except (EOFError, OSError, zlib.error) as error:
        raise Damaged(error) from None

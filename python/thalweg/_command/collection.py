"""Reads the SuiteSparse collection's tar archives, of Matrix Market or Rutherford–Boeing files."""

from __future__ import annotations

import io
import tarfile
from pathlib import PurePosixPath
from typing import Any

from thalweg._command.boeing import read_boeing
from thalweg._command.guards import TEXT_COPIES, Damaged, limit_expansion
from thalweg._command.market import read_market
from thalweg._command.text import decode


def is_archive(raw: bytes) -> bool:
    return raw[257:263] in (b"ustar\0", b"ustar ")


def read_archive(raw: bytes) -> tuple[Any, Any]:
    """The matrix, and its right-hand side or None."""
    try:
        with tarfile.open(fileobj=io.BytesIO(raw), mode="r:") as archive:
            files = {PurePosixPath(member.name): member for member in archive if member.isfile()}
            # tarfile takes a damaged header for the end of the archive, which is zeros.
            if any(raw[archive.offset : archive.offset + tarfile.BLOCKSIZE]):
                raise Damaged(f"no member starts at byte {archive.offset}")
            matrix, b = _system_among(list(files))
            A, own_b = _read_member(archive, files[matrix])
            return A, own_b if b is None else _read_member(archive, files[b])[0]
    except (tarfile.TarError, IndexError, RecursionError) as error:
        raise Damaged(error) from None


def _system_among(files: list[PurePosixPath]) -> tuple[PurePosixPath, PurePosixPath | None]:
    """NAME is the matrix. NAME_b, NAME_x, NAME_coord and so on come with it."""
    # macOS adds a hidden twin of each file.
    market, boeing = (
        {str(p.with_suffix("")): p for p in files if p.suffix == suffix and p.name[0] != "."}
        for suffix in (".mtx", ".rb")
    )
    paths = boeing | market
    if not paths:
        raise ValueError(f"it holds no .mtx or .rb file, but {_listed(files)}")
    names = [name for name in paths if not any(name.startswith(f"{other}_") for other in paths)]
    # A Ruby script ends in .rb too.
    names = [name for name in names if name in market] or names
    if len(names) > 1:
        listed = _listed([paths[name] for name in names])
        raise ValueError(f"it holds several matrices, {listed}; unpack one of them")
    return paths[names[0]], paths.get(f"{names[0]}_b")


def _read_member(archive: tarfile.TarFile, member: tarfile.TarInfo) -> tuple[Any, Any]:
    try:
        # A member with holes is longer than the archive.
        limit_expansion(member.size, TEXT_COPIES)
        file = archive.extractfile(member)
        assert file is not None
        text = decode(file.read())
        return read_boeing(text) if member.name.endswith(".rb") else (read_market(text), None)
    except ValueError as error:
        raise ValueError(f"{member.name}: {error}") from None


def _listed(paths: list[PurePosixPath]) -> str:
    return ", ".join(map(str, paths)) or "nothing of use"

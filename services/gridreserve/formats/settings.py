"""Reads the small TOML files that people edit by hand."""

from pathlib import Path

from gridreserve.errors import BadInputError, Problem
from gridreserve.rules.terms import DatedTerms, load_terms


def read_settings_text(path: Path) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise BadInputError(Problem(f"This cannot be read: {error.strerror}", file=str(path))) from None
    try:
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def read_terms(path: Path | None) -> DatedTerms:
    return load_terms() if path is None else load_terms(read_settings_text(path), str(path))

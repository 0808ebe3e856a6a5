"""Lists the files behind the paths that a user gives."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from gridreserve.errors import BadInputError, Problem

# Prose and code can quote a header without being a table.
_NEVER_TABLES = frozenset(
    ".md .rst .toml .yaml .yml .ini .py .ipynb .sh .sql .log .html .svg .xml .pdf .png .jpg .docx".split()  # noqa: SIM905
)


@dataclass(frozen=True)
class Listed:
    path: Path
    size: int
    named: bool  # by the user, and not just found in a folder

    @property
    def name(self) -> str:
        return str(self.path).encode(errors="replace").decode()

    @property
    def is_never_a_table(self) -> bool:
        return not self.named and (
            self.path.suffix.lower() in _NEVER_TABLES or self.path.stem.upper() == "README"
        )


def list_files(paths: Iterable[Path]) -> list[Listed]:
    """In the order given, and each folder's in sorted order. No file comes twice."""
    listed: dict[Path, Listed] = {}
    for path in paths:
        try:
            for file in _walk(path, set()) if path.is_dir() else [path]:
                real = file.resolve()
                if real not in listed or file == path:
                    listed[real] = Listed(file, file.stat().st_size, file == path)
        except OSError as error:
            cause = f"This cannot be read: {error.strerror}"
            raise BadInputError(
                Problem(cause, "Check the path and its permissions", str(error.filename or path))
            ) from error
    return list(listed.values())


def _walk(folder: Path, seen: set[Path]) -> Iterator[Path]:
    seen.add(folder.resolve())
    for entry in sorted(folder.iterdir()):
        # Hidden files, Excel's lock files, editors' backups, and what systems leave in folders.
        if entry.name.startswith((".", "~$", "__MACOSX", "Thumbs.db")) or entry.name.endswith("~"):
            continue
        if entry.is_dir():
            if entry.resolve() not in seen:
                yield from _walk(entry, seen)
        elif entry.is_file() or not entry.exists():  # a broken link is reported, as facts may be missing
            yield entry

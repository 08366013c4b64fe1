"""Finding the files that lie beside a given one, whatever their case and compression."""

from pathlib import Path

from .limits import require_count


def files_in(folder: Path) -> list[Path]:
    """Return a folder's files in order, without hidden ones and PETSc's .info files."""
    files = [file for file in sorted(folder.iterdir()) if file.name[0] != "." and file.is_file()]
    require_count(len(files), "files")
    return [file for file in files if file.suffix != ".info"]  # PETSc's options


def named_like(given: Path, suffixes: tuple[str, ...]) -> list[Path]:
    """Return the files that have the given one's name, but one of these suffixes."""
    files = (file for file in files_in(given.parent) if plain_stem(file) == plain_stem(given))
    return [file for file in files if plain_name(file).endswith(suffixes)]


def plain_name(file: Path) -> str:
    """Return the file's name in lower case, and without .gz."""
    return file.name.lower().removesuffix(".gz")


def plain_stem(file: Path) -> str:
    """Return `plain_name` without its suffix."""
    return plain_name(file).rpartition(".")[0]

"""How much memory there is, and so how large a file may be."""

from pathlib import Path

from ._errors import DataError

_BYTES_TO_READ_ONE = 8  # a file's bytes, its text, its cells and the table are held at once
_BYTES_FOR_A_CELL = 64
# A grid is a table and not a scatter if it is small, or has something in one place of this many.
_SMALL_GRID, _SPARSEST = 2_000_000, 500
_CONTAINER = Path("/sys/fs/cgroup")


def free_memory() -> int:
    """The bytes that this process could still take, within its container's limit if any."""
    import psutil

    free = psutil.virtual_memory().available
    try:
        limit = int((_CONTAINER / "memory.max").read_text())
    except (OSError, ValueError):
        return free
    return min(free, limit - psutil.Process().memory_info().rss)


def room() -> int:
    """The free memory, within `ulimit -v` too. Libraries reserve more of that than they use."""
    import psutil

    process = psutil.Process()
    if hasattr(process, "rlimit") and (most := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        return min(free_memory(), max(most - process.memory_info().vms, most // 8))
    return free_memory()


def largest_file() -> int:
    return room() // _BYTES_TO_READ_ONE


def check_file(path: Path, size: int) -> None:
    if size > (most := largest_file()):
        raise DataError(
            f"{str(path)!r} holds over {most / 1e9:.2g} GB, too much to read in the free memory. "
            "Keep only the columns that the model uses, or use a larger machine."
        )


def fits_in_memory(cells: float) -> bool:
    return cells <= _SMALL_GRID or cells * _BYTES_FOR_A_CELL <= room()


def check_cells(name: str, rows: int, columns: int, filled: int) -> None:
    """Refuse a grid, before it is made, that is too large or far larger than what fills it."""
    size = f"{rows:,} rows and {columns:,} columns"
    if rows * columns > max(_SMALL_GRID, _SPARSEST * filled):
        raise DataError(
            f"{name} is nearly empty, yet spread over {size}. Copy the table alone to a new file."
        )
    if not fits_in_memory(rows * columns):
        raise DataError(
            f"{name} has {size}, too many to read in the free memory. Keep only the columns that "
            "the model uses, or use a larger machine."
        )

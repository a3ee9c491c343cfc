"""glibc keeps what a thread has freed for that thread, and compiling frees half a gigabyte."""

import ctypes
import platform


def release_freed_memory() -> None:
    """Give it back to the system. Other C libraries have no such call."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)

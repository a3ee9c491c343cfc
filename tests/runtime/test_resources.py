"""BLAS's threads, and the heap."""

import platform

import psutil
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from jaxvcam._runtime import direct
from jaxvcam._runtime._heap import release_freed_memory


def test_blas_keeps_one_thread_only_while_a_program_runs():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        assert direct(lambda: (direct(threads), threads())) == ({1}, {1})
        assert threads() == {2}


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc can be asked")
def test_freed_memory_goes_back_to_the_system():
    blocks = [b"x" * (50_000 + index % 2) for index in range(4_000)]
    del blocks[:-1]  # the last one keeps the heap from shrinking by itself
    before = psutil.Process().memory_info().rss
    release_freed_memory()
    assert before - psutil.Process().memory_info().rss > 100e6

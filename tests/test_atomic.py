"""Writes that are whole or not at all."""

import os

import pytest

from jaxvcam._atomic import write_file


@pytest.mark.skipif(os.name != "posix", reason="file modes")
def test_a_private_file_stays_private(tmp_path):
    (path := tmp_path / "model.npz").touch(0o600)
    write_file(path, b"new")
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (b"new", 0o600)

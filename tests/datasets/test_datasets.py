"""The tables that come with the package."""

import jaxvcam


def test_cd4():
    data = jaxvcam.datasets.load_cd4()
    assert list(data) == ["id", "time", "smoke", "age", "precd4", "cd4"]
    assert (len(data), data["id"].nunique()) == (1817, 283)

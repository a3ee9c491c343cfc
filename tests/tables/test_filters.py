"""Reading leaves the process's warning filters alone."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import jaxvcam
from jaxvcam.tables._errors import filtered


def test_a_filter_does_not_return_with_a_block_that_overlapped_it():
    before, other = list(warnings.filters), warnings.catch_warnings()
    with filtered("error", FutureWarning):
        other.__enter__()
    other.__exit__(None, None, None)
    assert warnings.filters == before


def test_reading_in_threads_leaves_the_warning_filters_as_they_were(table, tmp_path):
    table.to_csv(tmp_path / "a.csv", index=False)
    table.to_stata(tmp_path / "a.dta", write_index=False)
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        found = pool.map(jaxvcam.read_table, 20 * [tmp_path / "a.csv", tmp_path / "a.dta"])
        assert {len(own) for own in found} == {len(table)}
    assert warnings.filters == before

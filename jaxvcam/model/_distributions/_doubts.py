"""Values that were fitted as they stand, and may not mean what they seem to."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._design import Tally, declare_missing, find_codes, spelt
from ..._terms import Factor
from ...tables import DataError, find, listing
from ._responses import Responses

_TIED = 0.1  # of all the values, at one
_FAR = 5  # times the range of the rest
_REPEATS = 20  # that chance would have put within the samples


def sample_doubts(table: Any, response: Factor, tally: Tally, samples: Responses) -> Iterator[str]:
    """The tally is of the response's column, and the samples are on the formula's scale."""
    name = response.columns[0]
    if not samples.vary():
        raise DataError(
            f"Each sample holds one value of {name!r}, over and over, so it has no spread. Keep "
            "one row of each, and use fit_centiles."
        )
    values, sizes, shares = samples.lower, samples.sizes, tally.rows / tally.rows.sum()
    low, middle, high = np.quantile(np.unique(values), [0.01, 0.5, 0.99], method="nearest")
    farthest = values[np.abs(values - middle).argmax()]
    if codes := list(map(spelt, find_codes(tally))):
        yield (
            f"Column {name!r} has {listing(codes)}, which was fitted as it stands. If that is a "
            f"code for missing, {declare_missing(table, find(table, name).name, codes)}."
        )
    elif abs(farthest - middle) > _FAR * (high - low):
        yield (
            f"{response.name} reaches {farthest:.6g}, while nearly all its values are {low:.4g} to "
            f"{high:.4g}. One value can sway the outer quantiles, since they are means over the "
            "visits. Check those rows, or use a transform such as a log."
        )
    repeated = np.delete(np.diff(values) == 0, np.cumsum(sizes)[:-1] - 1).any()
    if not repeated and sizes @ (sizes - 1) / 2 * (shares @ shares - 1 / len(values)) > _REPEATS:
        text = (
            f"The visits share their values of {name!r}, and none has a value twice, so the rows "
            "look like bins and not like samples. For histograms, pass counts and upper."
        )
        if (sizes == len(shares)).all():
            raise DataError(text)
        yield text
    elif shares.max() > _TIED:
        yield (
            f"{name} has heavy ties: {shares.max():.0%} of its values are "
            f"{tally.values[shares.argmax()]:g}. A density can only spike or blur there, and "
            "quantiles hold only to within the gap between two values. If the values are rounded, "
            "count them and pass the result as histograms."
        )


def bin_doubts(lower: np.ndarray, ends: np.ndarray, counts: np.ndarray) -> Iterator[str]:
    """An open bin is often given an end such as 999."""
    widths = (ends - lower) * (counts > 0)
    if widths[row := widths.argmax()] > _FAR * np.ptp(lower):
        yield (
            f"The bin from {lower[row]:g} to {ends[row]:g} is far wider than all the others "
            "together, and its values are taken to spread over it. If it is open, give it the "
            "greatest value that is plausible as its end."
        )

"""The estimators, each behind the same protocol. `METHODS` holds them by their `method=`."""

from ._efficient import Efficient
from ._estimator import Estimator
from ._peblle import Peblle

METHODS: dict[str, type[Estimator]] = {kind.method: kind for kind in (Peblle, Efficient)}

"""Semi varying-coefficient additive models for longitudinal and functional data.

`fit` takes a formula and a table. `core` and `inference` hold the pure JAX functions behind it,
and `simulate` runs simulation studies.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from . import _fork

if TYPE_CHECKING:
    from . import core, datasets, inference, simulate
    from .model import (
        Distribution,
        Model,
        Prepared,
        SpecificationTest,
        Verdict,
        compare,
        fit,
        fit_centiles,
        fit_densities,
        load,
        prepare,
    )
    from .tables import DataError, DataWarning, read_table

__version__ = "0.6.0"
__all__ = [
    "DataError",
    "DataWarning",
    "Distribution",
    "Model",
    "Prepared",
    "SpecificationTest",
    "Verdict",
    "compare",
    "core",
    "datasets",
    "fit",
    "fit_centiles",
    "fit_densities",
    "inference",
    "load",
    "prepare",
    "read_table",
    "simulate",
]


def __getattr__(name: str) -> Any:
    # Names load on first use, so that `jaxvcam --help` need not import JAX or pandas.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name in ("core", "datasets", "inference", "simulate"):
        return _import_module(f".{name}", __name__)
    home = ".tables" if name in ("DataError", "DataWarning", "read_table") else ".model"
    return getattr(_import_module(home, __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

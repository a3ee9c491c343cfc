"""A study's functions, and the program that they trace for one replicate."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import PRNGKeyArray

import jaxvcam

from ..tables import listing, warn
from ._fingerprint import Digests
from ._jaxprs import depends_on
from ._scenarios import Scenario, checked_seed

# `split(key)` and `fold_in(key, k)` count from 0, so a design's own subkeys never reach this.
_FOR_MEASURE = np.uint32(2**32 - 1)
_USE_THE_KEY = "Draw with jax.random, from the key."


def replicate_key(seed: int, index: ArrayLike) -> PRNGKeyArray:
    """The key that `run` hands to `simulate` for one replicate, to look at it again by itself."""
    return _key(np.uint32(checked_seed(seed)), index)


def versions() -> str:
    return f"jaxvcam {jaxvcam.__version__} and JAX {jax.__version__}"


def _key(seed: ArrayLike, index: ArrayLike) -> PRNGKeyArray:
    return jax.random.fold_in(jax.random.key(seed, impl="threefry2x32"), index)


class Config(NamedTuple):
    """The caller's JAX settings, which other threads and processes do not inherit."""

    x64: bool
    partitionable: bool  # JAX's setting of that name changes every draw
    precision: str | None

    @classmethod
    def current(cls) -> Self:
        flags = map(bool, (jax.enable_x64.value, jax.threefry_partitionable.value))
        return cls._make([*flags, jax.default_matmul_precision.value])

    @contextmanager
    def applied(self) -> Iterator[None]:
        with (
            jax.enable_x64(self.x64),
            jax.threefry_partitionable(self.partitionable),
            jax.default_matmul_precision(self.precision),
        ):
            yield


class Study:
    """All that decides a replicate's result, besides its scenario and index.

    It lasts for one call of `run`, since the functions may read other values by the next.
    """

    def __init__(
        self, simulate: Callable[..., Any], measure: Callable[..., Any], with_key: bool = False
    ) -> None:
        self.parts = simulate, measure, with_key
        self.config, self.digests = Config.current(), Digests()
        self._traces: dict[Hashable, Trace] = {}

    def replicate(self, seed: Any, index: Any, values: Mapping[str, Any]) -> dict[str, Array]:
        """The leaves of one result, by name."""
        (simulate, measure, with_key), key = self.parts, _key(seed, index)
        spare = [jax.random.fold_in(key, _FOR_MEASURE)] * with_key
        return _named(measure(simulate(key, **values), *spare))

    def trace(self, scenario: Scenario) -> "Trace":
        """The program of this scenario, and of all with the same static values."""
        if scenario.program not in self._traces:
            self._traces[scenario.program] = Trace(self, scenario)
        return self._traces[scenario.program]

    def check(self, scenarios: list[Scenario], replicates: int) -> None:
        """Trace every program, so that a fault shows before any long work."""
        bits = 64 if self.config.x64 else 32
        for name, value in (item for scenario in scenarios for item in scenario.traced.items()):
            if isinstance(value, int) and not -(2 ** (bits - 1)) <= value < 2 ** (bits - 1):
                raise ValueError(f"{name}={value} needs over {bits} bits: list it in static")
        first = self.trace(scenarios[0]).shapes
        if shared := [name for name in first if name in scenarios[0].values]:
            raise ValueError(f"a result and a column of scenarios are both named {shared[0]!r}")
        for scenario in scenarios:
            if odd := dict(first.items() ^ self.trace(scenario).shapes.items()):
                raise ValueError(
                    f"measure must give the same names and shapes in every scenario, but "
                    f"{min(odd)!r} differs between {scenarios[0]} and {scenario}"
                )
        if replicates > 1:
            distinct = {scenario.program: scenario for scenario in scenarios}.values()
            if doubt := next(filter(None, map(self._frozen_draws, distinct)), None):
                warn(doubt)

    def _frozen_draws(self, scenario: Scenario) -> str | None:
        """What Python draws is drawn once, when the functions are traced."""
        trace, where = self.trace(scenario), f" where {scenario}" * bool(scenario.static)
        plain = Study(_unjitted(self.parts[0]), _unjitted(self.parts[1]), self.parts[2])
        plain.digests, same = self.digests, plain.parts[:2] == self.parts[:2]
        if Trace(plain, scenario).digest != (trace if same else Trace(plain, scenario)).digest:
            return (
                f"simulate or measure gives other numbers each time it is called{where}, as it "
                "would by drawing with NumPy. All replicates get identical copies of those "
                f"numbers, so the Monte Carlo errors are too small. {_USE_THE_KEY}"
            )
        if not depends_on(trace.jaxpr.jaxpr, argument=1):
            return (
                f"No result depends on the key{where}, as when simulate draws with NumPy. So the "
                f"replicates are identical, and their Monte Carlo errors of 0 mean nothing. "
                f"{_USE_THE_KEY}"
            )
        return None


def _unjitted(function: Any) -> Any:
    """`jax.jit` would serve its first trace again."""
    return getattr(function, "__wrapped__", function) if hasattr(function, "lower") else function


class Trace:
    """One replicate, as a program of the seed, the index and the scenario's traced values."""

    def __init__(self, study: Study, scenario: Scenario) -> None:
        def replicate(seed: Array, index: Array, traced: dict[str, Array]) -> dict[str, Array]:
            return study.replicate(seed, index, {**scenario.values, **traced})

        zero, self.study, self.scenario = np.uint32(0), study, scenario
        with study.config.applied(), _explained(scenario):
            make = jax.make_jaxpr(replicate, return_shape=True)
            self.jaxpr, results = make(zero, zero, scenario.traced)
        self.shapes = {name: result.shape for name, result in results.items()}

    @cached_property
    def digest(self) -> str:
        """As saved in folders, so it must stay as it is."""
        parts = [self.jaxpr, list(self.shapes), self.study.config.partitionable]
        return self.study.digests.of(parts)


@contextmanager
def _explained(scenario: Scenario) -> Iterator[None]:
    """Say what to change, if JAX finds that Python has looked at a traced value."""
    try:
        yield
    except (TypeError, IndexError) as error:
        if "trace" not in str(error).lower():
            raise
        if scenario.traced:
            raise ValueError(
                f"simulate or measure needs to know a value that is traced, as the columns "
                f"{listing(scenario.traced)} are. List in static= each column that sets a shape or "
                "that Python code looks at, and compute with JAX, not NumPy"
            ) from error
        error.add_note(f"simulate and measure are traced, so NumPy cannot serve. {_USE_THE_KEY}")
        raise


def _named(result: Any) -> dict[str, Array]:
    named: dict[str, Array] = {}
    for path, leaf in jax.tree.leaves_with_path(result):
        name = jax.tree_util.keystr(path, simple=True, separator=".") or "value"
        if name in named or name == "replicate" or "[" in name:
            raise ValueError(
                f"measure cannot name a result {name!r}: a name must be used once, hold no '[', "
                "and not be 'replicate'"
            )
        named[name] = leaf = jnp.asarray(leaf)
        if name == "failed" and (leaf.shape or leaf.dtype != bool):
            raise ValueError("the result 'failed' must be a single true or false")
        if not isinstance(leaf.dtype, np.dtype) or leaf.dtype.kind not in "biuf":
            raise TypeError(f"the result {name!r} must be real or boolean, not {leaf.dtype}")
    if not named:
        raise ValueError("measure returned nothing: return an array, or a pytree of arrays")
    return named

"""The seam between the numerics and what runs them.

The numerics are written once, on `xp`, which is `jax.numpy`, and `ops`, which is `_jax_ops`. For a
small table the front swaps in NumPy's counterparts, and the same lines run without compiling.
So a line must mean the same in both: never write `a += b`, nor index out of range.

Importing JAX takes longer than such a fit, so it waits until it is first used.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial, wraps
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple, cast


class _Backend(NamedTuple):
    xp: ModuleType
    ops: ModuleType


_swapped: ContextVar[_Backend | None] = ContextVar("backend", default=None)
_LOCK = threading.Lock()
_unregistered: list[type] = []


class _Arrays:
    def __getattribute__(self, name: str) -> Any:
        return getattr((_swapped.get() or load_jax()).xp, name)


class _Operations:
    def __getattribute__(self, name: str) -> Any:
        return getattr((_swapped.get() or load_jax()).ops, name)


if TYPE_CHECKING:
    import jax.numpy as xp
    from jax import Array
    from jax.stages import Wrapped
    from jax.typing import ArrayLike

    from . import _jax_ops as ops
else:
    xp, ops = _Arrays(), _Operations()
    Array = ArrayLike = Wrapped = Any


def load_jax() -> _Backend:
    """Import JAX, and tell it of every `Record`."""
    import jax.numpy

    from . import _jax_ops

    with _LOCK:
        while _unregistered:
            if issubclass(kind := _unregistered[-1], tuple):
                jax.tree_util.register_pytree_node_class(kind)
            else:
                jax.tree_util.register_dataclass(kind)
            _unregistered.pop()  # only now, since other threads look at it without the lock
    return _Backend(jax.numpy, _jax_ops)


@contextmanager
def backend(xp: ModuleType, ops: ModuleType) -> Iterator[None]:
    """Run the numerics on these modules, in this thread."""
    token = _swapped.set(_Backend(xp, ops))
    try:
        yield
    finally:
        _swapped.reset(token)


def register(kind: type) -> None:
    """Make a `Record`, or a tuple with `tree_flatten`, a pytree once JAX is loaded."""
    _unregistered.append(kind)


class Record:
    """The base of a dataclass that is a pytree. JAX knows it once one exists outside the front."""

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith("jaxvcam."):
            register(cls)

    def __post_init__(self) -> None:
        if _unregistered and not _swapped.get():
            load_jax()

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields)
        self.__post_init__()


def jit(*static: str) -> Callable[[Callable[..., Any]], Wrapped]:
    """`jax.jit` with these arguments static. On another backend the function runs as written."""
    return partial(_jit, static)


def _jit(static: tuple[str, ...], function: Callable[..., Any]) -> Wrapped:
    @cache
    def jitted() -> Wrapped:
        load_jax()
        import jax

        return jax.jit(function, static_argnames=static)

    @wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        return (function if _swapped.get() else jitted())(*arguments, **options)

    def method(name: str, /, *arguments: Any, **options: Any) -> Any:
        return getattr(jitted(), name)(*arguments, **options)

    for name in ("trace", "lower", "eval_shape", "clear_cache"):
        setattr(call, name, partial(method, name))
    return cast(Wrapped, call)

"""The seam between the numerics and what runs them.

The numerics are written once, on `xp`, which is `jax.numpy`, and `ops`, which is `_jax_ops`. For a
small table the front swaps in NumPy's counterparts, and the same lines run without compiling.
So a line must mean the same in both: never write `a += b`, nor index out of range.

Importing JAX takes longer than such a fit, so it waits until it is first used.
"""

import inspect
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
            _jax_ops.register(_unregistered[-1])
            _unregistered.pop()  # only now, since other threads look at it without the lock
    return _Backend(jax.numpy, _jax_ops)


@contextmanager
def backend(xp: ModuleType, ops: Any) -> Iterator[None]:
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


def through_jax(function: Callable[..., Any]) -> Callable[..., Any]:
    """For code that a caller wrote in JAX. On another backend it runs there all the same."""

    @wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        if not _swapped.get():
            return function(*arguments, **options)
        token = _swapped.set(None)
        try:
            return ops.at_once(partial(function, **options), *arguments)
        finally:
            _swapped.reset(token)

    return call


def jit(*static: str, **checks: Callable[[Any], None]) -> Callable[[Callable[..., Any]], Wrapped]:
    """`jax.jit` with these arguments static. On another backend the function runs as written.

    Each of `checks` sees the argument of its name before that is traced.
    """
    return partial(_jit, static, checks)


def _jit(static: tuple[str, ...], checks: dict[str, Any], function: Callable[..., Any]) -> Wrapped:
    names = list(inspect.signature(function).parameters)

    @cache
    def jitted() -> Wrapped:
        import jax

        @wraps(function)
        def anywhere(*arguments: Any, **options: Any) -> Any:
            return load_jax().ops.on_any_mesh(function, *arguments, **options)

        return jax.jit(anywhere, static_argnames=static)

    def compiled() -> Wrapped:
        load_jax()
        return jitted()

    @wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        for name, value in (*zip(names, arguments, strict=False), *options.items()):
            if name in checks:
                checks[name](value)
        return (function if _swapped.get() else compiled())(*arguments, **options)

    def method(name: str, /, *arguments: Any, **options: Any) -> Any:
        return getattr(compiled(), name)(*arguments, **options)

    for name in ("trace", "lower", "eval_shape", "clear_cache"):
        setattr(call, name, partial(method, name))
    return cast(Wrapped, call)

"""A digest of what a program computes, by which folders and compiled programs are recognised."""

import hashlib
import re
from typing import Any

import jax
import numpy as np
from jax.extend.core import Jaxpr, Literal


class Digests:
    """The SHA-256 of traced programs, with their constants. Parts that they share are read once.

    It is the same in every process. JAX's own printing of a program is not: that shows addresses,
    and shares parts according to what has been traced before.
    """

    def __init__(self) -> None:
        self._seen: dict[int, tuple[Jaxpr, str]] = {}  # a program is held, so that its id is too

    def of(self, value: Any) -> str:
        return _digest(self._describe(value).encode())

    def _describe(self, value: Any) -> str:
        if hasattr(value, "eqns"):  # a program, which may be wrapped together with its constants
            if id(jaxpr := getattr(value, "jaxpr", value)) not in self._seen:
                self._seen[id(jaxpr)] = jaxpr, _digest(self._equations(jaxpr).encode())
            digest = self._seen[id(jaxpr)][1]
            if not hasattr(value, "consts"):
                return digest
            return f"({digest},{self._describe(value.consts)})"
        if isinstance(value, list | tuple):
            return f"({','.join(map(self._describe, value))})"
        if hasattr(value, "shape") and hasattr(value, "__array__"):
            if jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
                value = jax.random.key_data(value)
            return f"{value.dtype}{value.shape}{_digest(np.asarray(value).tobytes())}"
        if callable(value):
            return getattr(value, "__qualname__", type(value).__name__)
        return re.sub(r"0x[0-9a-f]+", "", str(value))

    def _equations(self, jaxpr: Jaxpr) -> str:
        numbers: dict[Any, int] = {}

        def name(atom: Any) -> str:
            if isinstance(atom, Literal):
                return self._describe(np.asarray(atom.val))
            return f"{numbers.setdefault(atom, len(numbers))}:{atom.aval}"

        lines: list[Any] = [list(map(name, [*jaxpr.constvars, *jaxpr.invars]))]
        for equation in jaxpr.eqns:
            atoms = list(map(name, [*equation.invars, *equation.outvars]))
            options = self._describe(sorted(equation.params.items()))
            lines.append([equation.primitive.name, atoms, options])
        return str([lines, list(map(name, jaxpr.outvars))])


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()

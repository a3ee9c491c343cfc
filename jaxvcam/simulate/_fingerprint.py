"""A digest of what a study computes, so that a folder is never resumed with other settings."""

import hashlib
import re
from typing import Any

import jax
import numpy as np
from jax.extend.core import Jaxpr, Literal

from ..tables import warn
from ._batch import Study


def fingerprint(study: Study) -> str:
    """The SHA-256 of one replicate's traced program, with its constants and its results' names.

    It is the same in every process and on any number of devices. JAX's own printing of a program
    is not: that shows addresses, and shares parts according to what has been traced before.
    """
    zero = np.uint32(0)
    program, results = jax.make_jaxpr(study.replicate, return_shape=True)(zero, zero)
    seen: dict[int, str] = {}
    primitives: set[str] = set()

    def describe(value: Any) -> str:
        if hasattr(value, "eqns"):  # a program, which may be wrapped together with its constants
            if id(jaxpr := getattr(value, "jaxpr", value)) not in seen:
                seen[id(jaxpr)] = _digest(equations(jaxpr).encode())
            if not hasattr(value, "consts"):
                return seen[id(jaxpr)]
            return f"({seen[id(jaxpr)]},{describe(value.consts)})"
        if isinstance(value, list | tuple):
            return f"({','.join(map(describe, value))})"
        if hasattr(value, "shape") and hasattr(value, "__array__"):
            if jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
                value = jax.random.key_data(value)
            return f"{value.dtype}{value.shape}{_digest(np.asarray(value).tobytes())}"
        if callable(value):
            return getattr(value, "__qualname__", type(value).__name__)
        return re.sub(r"0x[0-9a-f]+", "", str(value))

    def equations(jaxpr: Jaxpr) -> str:
        numbers: dict[Any, int] = {}

        def name(atom: Any) -> str:
            if isinstance(atom, Literal):
                return describe(np.asarray(atom.val))
            return f"{numbers.setdefault(atom, len(numbers))}:{atom.aval}"

        lines: list[Any] = [list(map(name, [*jaxpr.constvars, *jaxpr.invars]))]
        for equation in jaxpr.eqns:
            atoms = list(map(name, [*equation.invars, *equation.outvars]))
            options = describe(sorted(equation.params.items()))
            primitives.add(equation.primitive.name)
            lines.append([equation.primitive.name, atoms, options])
        return str([lines, list(map(name, jaxpr.outvars))])

    digest = _digest(describe([program, list(results), study.partitionable]).encode())
    if primitives & {"pure_callback", "io_callback"}:
        warn(
            "This study calls back into Python, and the folder cannot tell if that code has "
            "changed. Use a new folder after any change to it."
        )
    return digest


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()

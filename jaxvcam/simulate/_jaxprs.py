"""What a traced program's equations say of it."""

import sys
from collections.abc import Iterator
from typing import Any

from jax.extend.core import Jaxpr, Literal, Primitive, jaxprs_in_params

_LAPACK = {"cholesky", "triangular_solve", "lu", "qr", "geqrf", "geqp3", "householder_product"}
_LAPACK |= {"svd", "eigh", "eig", "schur", "hessenberg", "tridiagonal", "tridiagonal_solve"}
_OUTSIDE = ("callback", "ffi_call", "custom_partitioning")


def can_deadlock(program: Jaxpr) -> bool:
    """Whether it has a kernel that waits for XLA's CPU threads while it occupies one of them.

    Batched LAPACK calls and FFTs do. If every thread is in one at once, none ever finishes.
    """
    return any(
        step.primitive.name == "fft"
        or (step.primitive.name in _LAPACK and getattr(step.invars[0].aval, "ndim", 0) > 2)
        for step in _steps(program, on_cpu=True)
    )


def calls_back(program: Jaxpr) -> bool:
    """Whether Python code has a say in its results."""
    return any(step.primitive.name in ("pure_callback", "io_callback") for step in _steps(program))


def self_contained(program: Jaxpr) -> bool:
    """Whether the equations say all that it does: it runs no code but that of JAX's primitives."""
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("jax.")]
    members = (member for module in modules for member in list(vars(module).values()))
    known = {member for member in members if issubclass(type(member), Primitive)}
    known = {member for member in known if not member.name.endswith(_OUTSIDE)}
    return all(step.primitive in known and not step.effects for step in _steps(program))


def depends_on(program: Jaxpr, argument: int) -> bool:
    """Whether some result may change with that argument, or with what a callback does."""
    return calls_back(program) or any(_reached(program, {argument}))


def _reached(program: Jaxpr, arguments: set[int]) -> list[bool]:
    reached = {program.invars[place] for place in arguments}

    def is_reached(atom: Any) -> bool:
        return not isinstance(atom, Literal) and atom in reached

    for step in program.eqns:
        inputs = {place for place, atom in enumerate(step.invars) if is_reached(atom)}
        outputs = [bool(inputs)] * len(step.outvars)
        if step.primitive.name == "jit" and len(inputs) == 1:  # past that, the key is in use
            outputs = _reached(next(jaxprs_in_params(step.params)), inputs)
        reached.update(atom for atom, own in zip(step.outvars, outputs, strict=True) if own)
    return list(map(is_reached, program.outvars))


def _steps(program: Jaxpr, on_cpu: bool = False) -> Iterator[Any]:
    """The equations of the program and of those inside it, each of which is visited once."""
    seen, waiting = {id(program)}, [program]
    while waiting:
        for step in waiting.pop().eqns:
            yield step
            for inner in _on_cpu(step) if on_cpu else jaxprs_in_params(step.params):
                if id(inner) not in seen:
                    seen.add(id(inner))
                    waiting.append(inner)


def _on_cpu(step: Any) -> list[Jaxpr]:
    """The programs inside an equation. Of a choice by platform, only the CPU's."""
    inner = list(jaxprs_in_params(step.params))
    if (platforms := step.params.get("branches_platforms")) is None:
        return inner
    pairs = zip(inner, platforms, strict=True)
    return [next(own for own, names in pairs if "cpu" in (names or ["cpu"]))]

"""Fits on four host devices, for test_devices.py. It prints what it finds as JSON."""

import json
import math
import re

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxvcam import core, inference
from jaxvcam._runtime import direct

from .. import draws

SMALL = core.Settings(grid=16, knots=(0, 0), pilot_penalty=1.0)
SPLIT = PartitionSpec("split")
CROSSING = r"= (.*?) (all-\w+(?:-all)?|collective-\w+|reduce-scatter)(?:-start)?\("


def table(subjects, visits, seed=0, **options):
    """Time has no ties, and x has ties across devices."""
    draw = draws.example1(np.random.default_rng(seed), subjects, visits)
    return core.pack(draw.time, draw.y, draw.subject, z=draw.z, x=draw.x.round(2), **options)[0]


def peblle(data):
    return core.estimate(core.summarise(data, SMALL), 0.4)


def both_with_jackknives(data):
    summaries = core.summarise(data, SMALL)
    bandwidth, fit = core.select_bandwidth(summaries).bandwidth, core.efficient_fit(summaries)
    jacks = inference.jackknife(summaries, bandwidth), inference.efficient_jackknife(summaries, fit)
    return core.estimate(summaries, bandwidth), fit.curves, jacks


def compared(function, data, mesh, expected):
    placed = jax.device_put(data, NamedSharding(mesh, SPLIT))
    program = jax.jit(function).lower(placed).compile()
    crossing = re.findall(CROSSING, program.as_text())
    shapes = re.findall(r"\[([\d,]+)\]", " ".join(types for types, _ in crossing))
    pairs = zip(jax.tree.leaves(program(placed)), jax.tree.leaves(expected), strict=True)
    return {
        "gap": np.max([np.abs(np.asarray(ours, float) - plain).max() for ours, plain in pairs]),
        "crossing": sorted({kind for _, kind in crossing}),
        "largest": max((math.prod(map(int, shape.split(","))) for shape in shapes), default=0),
        "rows": data.y.size,
    }


def main():
    jax.config.update("jax_enable_x64", True)
    two, four = Mesh(jax.devices()[:2], ("split",)), jax.make_mesh((4,), ("split",))
    # The larger table is one of which both methods take samples.
    small, large = table(150, (2, 9), block_size=64, shards=2), table(7000, 20)
    tables = [table(30, 8, seed) for seed in range(4)]
    batch, fits = (
        jax.tree.map(lambda *leaves: np.stack(leaves), *trees)
        for trees in (tables, [direct(peblle, data) for data in tables])
    )
    mapped = jax.shard_map(jax.vmap(peblle), mesh=four, in_specs=SPLIT, out_specs=SPLIT)
    found = {
        "two": compared(peblle, small, two, direct(peblle, small)),
        "four": compared(both_with_jackknives, large, four, direct(both_with_jackknives, large)),
        "batch": compared(mapped, batch, four, fits),
    }
    print(json.dumps(found))


if __name__ == "__main__":
    main()

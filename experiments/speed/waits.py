"""How long an analyst waits, as multiples of importing JAX, pandas and pyplot.

The folder holds pbcseq.csv and wagepan.csv, as docs/evidence/experiments.md says. Each script is a
whole process, and each first run starts from an empty cache. Run it on an idle machine. A
quick run keeps the scripts in its own process, and gives them a part of one table.
"""

import io
import json
import os
import subprocess
import sys
import warnings
from contextlib import redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd

from ..common import study
from .timing import timed


class Case(NamedTuple):
    path: Path | None  # None for CD4
    time: str
    subject: str
    response: str
    plain: list[str]
    smooth: list[str]
    subset: str  # in which every term but the first varies


IMPORTS = "import jax, pandas, matplotlib.pyplot"
FIRST_ANSWER = """
import json, sys, jaxvcam, pandas as pd

path, time, subject, response, plain, smooth, subset = json.loads(sys.argv[1])
data = pd.read_csv(path) if path else jaxvcam.datasets.load_cd4()
terms = [*plain, *(f"s({name})" for name in smooth)]

def answer(terms, table=data, **options):
    formula = f"{response} ~ {' + '.join(terms)}"
    fit = jaxvcam.fit(formula, table, time=time, subject=subject, **options)
    fit.summary(), fit.curves()
    return fit

fit = answer(terms)
"""
WHOLE_ANALYSIS = f"""{FIRST_ANSWER}
fit.plot(), fit.verdict()
answer(terms[:-1])
answer([f"const({{term}})" for term in ["1", *terms]])
answer(terms, method="efficient")
answer(terms[1:], data.query(subset))
"""
FURTHER = f"""{FIRST_ANSWER}
import jax, time as clock

compiled, seconds = [], []
jax.monitoring.register_event_duration_secs_listener(lambda *event, **_: compiled.append(event))
for arguments in [
    (terms[:-1],),
    (terms[1:],),
    (plain,),
    ([*plain, *smooth],),
    ([f"const({{term}})" for term in ["1", *terms]],),
    ([f"const({{terms[0]}})", *terms[1:]],),
    ([*terms[:-1], f"const({{terms[-1]}})"],),
    (terms[1:], data.query(subset)),
    (terms, data[data[time] <= data[time].quantile(0.75)]),
    (terms, data[data[subject] % 2 == 0]),
]:
    start = clock.perf_counter()
    answer(*arguments)
    seconds.append(clock.perf_counter() - start)
print(json.dumps([seconds, len(compiled)]))
"""


def cases(folder):
    yield "cd4", Case(None, "time", "id", "cd4", ["smoke"], ["age", "precd4"], "smoke == 0")
    columns = ("day", "id", "log(bili)", ["sex", "trt"], ["age", "albumin"], "sex == 'f'")
    yield "pbcseq", Case(folder / "pbcseq.csv", *columns)
    columns = ("year", "nr", "lwage", ["union", "married"], ["hours", "educ"], "union == 0")
    yield "wagepan", Case(folder / "wagepan.csv", *columns)


def python(cache, script, case=None):
    """matplotlib keeps its list of fonts beside the caches, and so lists them once."""
    places = {"XDG_CACHE_HOME": str(cache), "MPLCONFIGDIR": str(cache.parent / "matplotlib")}
    settings = os.environ | places | {"MPLBACKEND": "agg", "PYTHONWARNINGS": "ignore"}
    command = [sys.executable, "-c", script, json.dumps(case, default=str)]
    return subprocess.check_output(command, env=settings)


def here(cache, script, case=None):
    """What `python` returns, without a process."""
    with (
        patch.object(sys, "argv", ["-c", json.dumps(case, default=str)]),
        warnings.catch_warnings(action="ignore"),
        redirect_stdout(io.StringIO()) as printed,
    ):
        exec(script, {})
    return printed.getvalue()


def one_round(folder, case, scripts, python=python):
    """The imports are timed between the scripts, since the machine's speed drifts."""
    imports, waits = [], {}
    for name, script in scripts.items():
        with TemporaryDirectory(dir=folder) as cache:
            for run in ("first run", "run again"):
                imports.append(timed(python, Path(cache), IMPORTS))
                waits[f"{name}, {run}"] = timed(python, Path(cache), script, case)
    return waits, np.median(imports)


def everyday_round(folder, case, python=python):
    scripts = {"first answer": FIRST_ANSWER, "whole analysis": WHOLE_ANALYSIS}
    waits, imports = one_round(folder, case, scripts, python)
    seconds, compilations = json.loads(python(folder / "live", FURTHER, case))
    if compilations:
        raise RuntimeError(f"further fits traced or compiled {compilations} times")
    further = {
        "further fit, median of 10": np.median(seconds),
        "further fit, slowest": max(seconds),
    }
    return waits | further, imports


def medians(name, rounds):
    seconds = pd.DataFrame([waits for waits, _ in rounds])
    imports = [imports for _, imports in rounds]
    for wait, own in seconds.items():
        ratios = own / imports
        yield {
            "table": name,
            "wait": wait,
            "seconds": own.median(),
            "imports_seconds": np.median(imports),
            "ratio": ratios.median(),
            "least": ratios.min(),
            "most": ratios.max(),
        }


def quick_rows(options, folder):
    *_, (name, case) = cases(options.data)
    pd.read_csv(case.path)[:320].to_csv(part := folder / "part.csv")
    case = case._replace(path=part)
    return medians(name, [everyday_round(folder, case, here) for _ in range(options.replicates)])


def rows(options, folder):
    python(folder / "warm", IMPORTS)
    for name, case in cases(options.data):
        yield from medians(name, [everyday_round(folder, case) for _ in range(options.replicates)])


if __name__ == "__main__":
    options = study.options(__file__, __doc__, replicates=5, data="FOLDER", keep=False, few=1)
    with TemporaryDirectory() as folder:
        found = (quick_rows if options.quick else rows)(options, Path(folder))
        study.save_table(options, study.collect(found))

"""How often the comparison with a plain analysis speaks, on sound tables and on faulty ones."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import special

import jaxvcam
from jaxvcam.model._checks import doubts
from jaxvcam.model._fitting import Bandwidths
from jaxvcam.model._fitting._efficient import Efficient

from ..common import study
from ..common.lottery import Design
from ..common.populations import POPULATIONS
from ..common.unlike import SHAPES, Shape, by_visit, wave

CAUSES = {
    "smooth": ("too smooth",),
    "constant": ("not hold at all times",),
    "dropout": ("Leaving the study",),
    "weighting": ("has moved the fit", "weighted alone"),
    "within": ("with a constant for each subject",),
    "product": ("change shape",),
    "baseline": ("baseline rows",),
}


@dataclass(frozen=True)
class Trial:
    """Two arms seen at even times, with a level and a slope for each subject, and a covariate w."""

    subjects: int = 100
    visits: int = 6
    family: str = "gaussian"
    level: float = 0
    change: float = 0  # of the arms' difference, from start to end
    leaving: float = 0  # the chance of it after each visit
    selection: tuple[float, float] = (0, 0)  # its log odds ratio for a unit of error, in each arm
    long: int = 0  # the visits of the first subject
    between: float = 0  # what w's effect between subjects adds to that within them

    def __call__(self, rng):
        visits = np.r_[self.long or self.visits, np.full(self.subjects - 1, self.visits)]
        who = np.repeat(np.arange(self.subjects), visits)
        t, g = np.concatenate([np.linspace(0, 1, count) for count in visits]), who % 2
        own, slope, usual = rng.normal(size=(3, self.subjects))[:, who]
        own = own + slope * (t - 0.5)
        w, error = usual + rng.normal(size=len(t)), own + 0.7 * rng.normal(size=len(t))
        mean = self.level + 0.5 * np.sin(3 * t) + g * (0.3 + self.change * (t - 0.5))
        mean = mean + 0.2 * w + self.between * usual
        y = {
            "gaussian": lambda: mean + error,
            "student": lambda: mean + own + rng.standard_t(3, len(t)),
            "binomial": lambda: 1 * (special.ndtr(error / np.sqrt(1.49 + (t - 0.5) ** 2))
                                     < special.expit(mean)),
            "poisson": lambda: rng.poisson(np.exp(mean + 0.6 * own - 0.18 * (t - 0.5) ** 2)),
            "gamma": lambda: np.exp(mean + 0.8 * error - 0.32 * (t - 0.5) ** 2),
        }[self.family]()  # fmt: skip
        odds = special.logit(self.leaving) + np.take(self.selection, g) * error
        leaves = pd.Series(rng.logistic(size=len(t)) < odds)
        stays = leaves.groupby(who).cumsum() - leaves == 0
        return pd.DataFrame({"id": who, "t": t, "g": g, "w": w, "y": y})[stays]


@dataclass(frozen=True)
class Cell:
    draw: Callable
    formula: str = "y ~ g + const(w)"
    options: dict = field(default_factory=dict)
    methods: tuple[str, ...] = ("peblle", "efficient")
    legacy: bool = False  # as in `core.efficient_fit`


def family(name, **changes):
    return Cell(Trial(family=name, **changes), options={"family": name}, methods=("efficient",))


def shape(name, **changes):
    return Cell(replace(SHAPES[name], **changes), "y ~ z + s(x)", SHAPES[name].options)


def kernel(**bandwidth):
    return replace(shape("Example 1"), options={"bandwidth": bandwidth}, methods=("peblle",))


def sound():
    shapes = ("Example 1", "no effect of x", "slight bend, skewed x", "6 waves, x fixed")
    return {
        **{name: shape(name) for name in (*shapes, "30 clusters")},
        "random designs": Cell(lambda rng: Design.draw(rng)(rng), "y ~ g"),
        "two arms": Cell(Trial()),
        "a constant difference": Cell(Trial(), "y ~ const(g) + const(w)"),
        "12 subjects": Cell(Trial(12, 20)),
        "one long subject": Cell(Trial(50, 4, long=1000)),
        "leaving at random": Cell(Trial(visits=4, leaving=0.2)),
        "yes/no": family("binomial"),
        "rare events, leaving at random": family("binomial", level=-3.3, subjects=200, leaving=0.1),
        "counts": family("poisson"),
        "skewed, leaving at random": family("gamma", leaving=0.1),
        "heavy tails": family("student"),
        **{name: Cell(made(), "y ~ g") for name, made in POPULATIONS.items()},
    }


def faulty():
    held = "y ~ const(g) + const(w)"
    return {
        "const() of a difference that changes by 2": Cell(Trial(change=2), held),
        "const() of one that changes by 1": Cell(Trial(change=1), held),
        "const() of a log odds ratio that changes by 3": replace(
            family("binomial", change=3), formula=held
        ),
        "a bandwidth of 0.6 for time": kernel(t=0.6),
        "a bandwidth of 1 for a wave in x": replace(
            kernel(x=1), draw=Shape(effect=lambda t, x: wave(x), x=by_visit)
        ),
        **{
            f"the legacy fit of {name}": Cell(made(), "y ~ g", {}, ("efficient",), legacy=True)
            for name, made in POPULATIONS.items()
        },
        "dropout": shape("dropout"),
        "dropout in one arm": Cell(Trial(visits=4, leaving=0.2, selection=(0, 1.5))),
        "opposite dropout in the arms": Cell(Trial(visits=4, leaving=0.2, selection=(-1, 1))),
        "within and between differ": Cell(Trial(between=0.6)),
        "feedback": replace(shape("feedback", subjects=400), options={}, methods=("efficient",)),
    }


def measure(table, cell, method):
    """Which causes are named, and the CPU time of the fit and of the checks within it."""
    start = time.process_time()
    with warnings.catch_warnings(action="ignore", category=jaxvcam.DataWarning):
        fit = jaxvcam.fit(
            cell.formula, table, time="t", subject="id", method=method, **cell.options
        )
    fitted = time.process_time()
    doubts(replace(fit._state))
    times = {"fit": fitted - start, "check": time.process_time() - fitted}
    if cell.legacy:
        problem, tuned = (
            replace(fit._state.problem, vintage=4),
            Bandwidths(np.full(1, np.nan), False),
        )
        fit = jaxvcam.Model(replace(fit._state, estimator=Efficient.fit(problem, tuned)))
    notes = " ".join(fit.notes)
    named = {cause: any(w in notes for w in words) for cause, words in CAUSES.items()}
    return {"speaks": any(named.values()), **named, **times}


def rows(options, kind, name, cell):
    streams = np.random.SeedSequence(study.seed(options, (name,))).spawn(options.replicates)
    tables = [cell.draw(np.random.default_rng(stream)) for stream in streams]
    for method in cell.methods:
        found = pd.DataFrame(measure(table, cell, method) for table in tables)
        yield {
            "kind": kind,
            "design": name,
            "method": method,
            "speaks": found["speaks"].mean(),
            "speaks_error": found["speaks"].sem(),
            **found[list(CAUSES)].mean(),
            **study.ratio("added_time", found["check"], found["fit"] - found["check"]),
        }


def main(argv=None):
    options = study.options(__file__, __doc__, replicates=100, argv=argv, keep=False, few=8)
    table = study.collect(
        row
        for kind in (sound, faulty)
        for name, cell in study.cells(options, list(kind().items()))
        for row in rows(options, kind.__name__, name, cell)
    )
    study.save_table(options, table)


if __name__ == "__main__":
    main()

"""Each message's remedy is taken from its text and run. The fit then comes with no warning."""

import numpy as np
import pandas as pd
import pytest

from .advice import Attempt, panel, tried

RNG = np.random.default_rng(0)
TABLE = panel(50)
ROW, WHO = TABLE.index, TABLE["id"]
TABLE = TABLE.assign(
    n=RNG.integers(8, 20, len(ROW)),
    k=RNG.binomial(8, 0.4, len(ROW)),
    yes=RNG.integers(2, size=len(ROW)),
    grade=RNG.choice(["mild", "none", "severe"], len(ROW)),
    site=WHO % 10,
    u=RNG.uniform(1, 2, len(ROW)),
    **{
        "2nd dose": (1 + WHO % 3).where(TABLE["t"] == 0),
        "day 1": pd.to_datetime(WHO % 3, unit="D"),
    },
)
WORDS = TABLE.assign(yes=np.where(TABLE["yes"], "yes", "no"))
BINARY = {"family": "binomial"}


def term(text, **options):
    return tried(f"y ~ g + {text}", TABLE, **options)


def called(method, arguments, /, **options):
    return Attempt("y ~ g + s(x)", TABLE, options, method, arguments)


# By words of the message.
PROVOKED = {
    "is 0 or 1": tried("yes ~ g", TABLE),
    "has the two labels": tried("yes ~ g", WORDS),
    "each row is one trial": tried("yes ~ g", WORDS, trials="n", **BINARY),
    "trials is for a count": tried("k ~ g", TABLE, trials="n"),
    "event names a label": tried("yes ~ g", WORDS, event="yes"),
    "already a count of events": tried("k ~ g", TABLE, trials="n", event=1, **BINARY),
    "no complete row": tried("yes ~ g", WORDS, event="oui", **BINARY),
    "To count 'severe'": tried("grade ~ g", TABLE, **BINARY),
    "To count 'none'": tried("grade ~ g", TABLE, event="none", **BINARY),
    "To count 2": tried("I ~ g", TABLE.assign(I=TABLE["k"] % 3), event="2", **BINARY),
    "name the event": tried("yes ~ g", TABLE.assign(yes=3 + 2 * TABLE["yes"]), **BINARY),
    "to round it": tried(
        "k ~ g", TABLE.assign(k=TABLE["k"] + TABLE["u"] / 7), trials="n", **BINARY
    ),
    "should be rounded": tried("k ~ g", TABLE.assign(n=TABLE["n"] + 0.3), trials="n", **BINARY),
    "added to the mean itself": tried("k ~ g + offset(log(u))", TABLE),
    "not 'logit'": tried("yes ~ g", TABLE, family="logit"),
    "not 'nb'": tried("k ~ g", TABLE, family="nb"),
    "not 'quasipoisson'": tried("k ~ g", TABLE, family="quasipoisson"),
    "not 'scat'": tried("y ~ g", TABLE, family="scat"),
    "no option 'corstr'": tried("y ~ g", TABLE, corstr="ar1"),
    "no option 'reml'": tried("y ~ g", TABLE, reml=True),
    "no option 'k'": tried("y ~ g", TABLE, k=5),
    "first visit only": term("`2nd dose`"),
    "real numbers are needed": term("`day 1`"),
    "code for missing": tried("y ~ g", TABLE.assign(y=TABLE["y"].mask(ROW % 31 == 0, 999))),
    "must hold numbers": tried("y ~ g", TABLE.assign(y=TABLE["y"].astype(str).mask(ROW == 9, "x"))),
    "exact copies": tried("y ~ g", pd.concat([TABLE, TABLE[:30]])),
    "labels start anew": tried("y ~ g", TABLE[["t", "g", "y"]].assign(id=(WHO + 1) // 2)),
    "must be nested": tried("y ~ g", TABLE.assign(id=(WHO - 1) // 10), cluster="site"),
    "'site/id'": tried("y ~ g", TABLE, subject="site/id"),
    "name alone": tried("y ~ g", TABLE, cluster="~site"),
    "names of visits": tried("y ~ g", TABLE.assign(t="week " + TABLE["t"].astype(str))),
    "Excel's day numbers": tried("y ~ g", TABLE.assign(t=43_000 + 7 * TABLE["t"])),
    "pass midnight": tried(
        "y ~ g", TABLE.assign(t=[f"{(12 + 4 * t) % 24}:00" for t in TABLE["t"]])
    ),
    "cbind": tried("cbind(k, n - k) ~ g", TABLE),
    "'i.yes'": term("i.yes"),
    "'d.x'": term("d.x"),
    "'factor(yes)'": term("factor(yes)"),
    "'scale(x)'": term("scale(x)"),
    "'ln(u)'": term("ln(u)"),
    "'np.log(u)'": term("np.log(u)"),
    "'log(u, 2)'": term("log(u, 2)"),
    "'square(x)'": term("square(x)"),
    "'diff(x)'": term("diff(x)"),
    "'first(x)'": term("first(x)"),
    "'ns(x, 3)'": term("ns(x, 3)"),
    "'s(x, k=5)'": term("s(x, k=5)"),
    "'te(t, x)'": term("te(t, x)"),
    "relevel": term("relevel(grade, ref='none')"),
    "For arithmetic": term("x^2"),
    "constant in time is a curve": term("const(surface(x))"),
    "leave method out": tried("yes ~ g", TABLE, method="peblle", **BINARY),
    "Leave out shared_bandwidth": term("s(x)", bandwidth="adaptive", shared_bandwidth=True),
    "smoothness itself": term("x", method="efficient", bandwidth={"t": 2}),
    "no effect on PEBLLE": term("x", method="peblle", correlation="learned"),
    "ignores weights": called("curves", {"interval": "unified"}, weights="id"),
    "ignores clusters": called("curves", {"interval": "unified"}, cluster="site"),
    "the paper's formula": called("curves", {"interval": "unified"}, method="efficient"),
    "is pointwise": called("curves", {"interval": "unified", "derivative": 1}),
    "knows no weights": called("test", {"null": "linear", "statistic": "kernel"}, weights="id"),
    "has no window": called("test", {"null": "linear", "window": {"t": 2}, "draws": 19}),
}


@pytest.mark.parametrize("words", PROVOKED)
def test_the_remedy_runs(words):
    attempt = PROVOKED[words]
    (message,) = [text for text in attempt.run()[1] if words in text]
    model, said = attempt.following(message).run()
    assert model is not None, said
    assert [
        text for text in said if not text.startswith("Dropped") and "too weak" not in text
    ] == []

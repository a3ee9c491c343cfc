"""Which label is the event, and shares that stand for counts of events."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from typer.testing import CliRunner

import jaxvcam
from jaxvcam import DataError, cli

from ..audit.advice import advised, assert_same, panel, quiet, tried

RNG = np.random.default_rng(0)
TABLE = panel(100)
HAD = RNG.uniform(size=len(TABLE)) < 0.3 + 0.3 * TABLE["g"]


def binary(y, formula="y ~ const(1) + const(g)", **options):
    options |= {"family": "binomial", "correlation": "independent"}
    return tried(formula, TABLE.assign(y=y), **options)


def labelled(yes, no):
    return pd.Series([no, yes])[1 * HAD].to_numpy()


def effect(attempt):
    """As a multiple of the log odds ratio of the table of counts."""
    odds = HAD.groupby(TABLE["g"]).agg(lambda had: had.sum() / (~had).sum())
    return quiet(attempt).constants()["estimate"].iloc[-1] / np.log(odds[1] / odds[0])


@pytest.mark.parametrize(
    "pair",
    [
        "yes/no",
        "Yes/no",
        "Y/n",
        "case/control",
        "Cases/Controls",
        "asthma/control",
        "Positive/negative",
        "HIV+/HIV-",
        "Present/absent",
        "1. Yes/2. No",
        "improved/not improved",
        "event/no event",
        "mild/none",
        "ja/nein",
        "dead/alive",
        "M/F",
        "b/a",
    ],
)
def test_the_event_is_the_label_that_says_yes_or_else_the_second(pair):
    assert effect(binary(labelled(*pair.split("/")))) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    "y",
    [
        labelled("died", "survived"),
        labelled("abnormal", "normal"),
        labelled("infected", "uninfected"),
        labelled("adherent", "non-adherent"),
        pd.Categorical(labelled("yes", "no"), ["yes", "no"]),
        pd.Categorical(labelled("case", "control")),
    ],
)
def test_a_doubtful_event_stays_the_second_with_a_warning(y):
    assert binary(y).run()[0].constants()["estimate"].iloc[-1] < 0
    assert effect(advised(binary(y), "The event is y = ")) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("yes", "no", "event"),
    [
        ("control", "case", "control"),
        ("No", "Yes", "no"),
        (1, 2, 1),
        (2, 1, "2"),
        (1.0, 2.0, "1.0"),
        (0, 1, np.int64(0)),
        (3, 7, 3),
        (True, False, "TRUE"),
        (False, True, "false"),
        (False, True, 0),
        (1, 0, True),
        ("FALSE", "TRUE", False),
    ],
)
def test_the_named_event_counts_as_1(yes, no, event):
    assert effect(binary(labelled(yes, no), event=event)) == pytest.approx(1, abs=1e-3)


def test_a_files_value_labels(tmp_path):
    labels = {"y": {1: "Yes", 2: "No"}}
    table, path = TABLE.assign(y=labelled(1, 2)), tmp_path / "a.sav"
    pyreadstat.write_sav(table, path, variable_value_labels=labels)
    for event, sign in [(None, 1), ("No", -1), (1, 1), ("2", -1)]:
        attempt = binary(0, event=event)
        assert effect(tried(attempt.formula, path, **attempt.options)) == pytest.approx(sign, 1e-3)


def test_the_command_names_the_event_and_the_saved_model_keeps_it(tmp_path):
    TABLE.assign(y=labelled("FALSE", "TRUE")).to_csv(path := tmp_path / "a.csv", index=False)
    flags = "--time t --subject id --family binomial --event FALSE --no-tests"
    words = ["fit", str(path), "y ~ const(g)", *flags.split(), f"--out={tmp_path}"]
    result = CliRunner().invoke(cli._app, words)
    assert result.exit_code == 0, result.output
    loaded = jaxvcam.load(tmp_path / "model.npz")
    for text in (result.output, str(loaded.summary())):
        assert "the event is y = false" in " ".join(text.lower().replace("'", "").split())
    assert "log odds of y = false" in (tmp_path / "report.html").read_text("utf-8").lower()
    assert loaded.predict(TABLE)[TABLE["g"] == 1].mean() == pytest.approx(0.6, abs=0.05)
    with pytest.raises(DataError, match="no meaning"):  # so no history's labels can be misread
        loaded.forecast(TABLE, history=path)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"event": ["a"]}, "one of the response's two labels"),
        ({"event": np.nan}, "one of the response's two labels"),
        ({"event": 1, "trials": "id"}, "Leave out event"),
        ({"event": "maybe"}, "Pass event=1 or event=0"),
    ],
)
def test_an_event_that_means_nothing_is_refused(options, words):
    model, (message,) = binary(1 * HAD, **options).run()
    assert model is None
    assert words in message


N = RNG.integers(11, 40, len(TABLE))
COUNTS = TABLE.assign(n=N, k=RNG.binomial(N, 0.3 + 0.2 * TABLE["g"]))
SHARE = COUNTS["k"] / N


@pytest.mark.parametrize(
    ("share", "options"),
    [
        (SHARE, {"trials": "n"}),
        (SHARE.round(2), {"trials": "n"}),
        (SHARE.round(3).astype("float32"), {"trials": "n"}),
        (SHARE.round(7), {"trials": "n"}),
        ((100 * SHARE).round(), {"trials": "n"}),
        ((100 * SHARE).round(1), {"trials": "n"}),
        (np.floor(100 * SHARE) / 100, {"trials": "n"}),
        (SHARE.round(2), {"weights": "n"}),
        (SHARE.round(2), {}),
    ],
)
def test_one_step_leads_from_a_share_to_the_fit_of_the_counts(share, options):
    table = COUNTS.assign(**{"the share": share})
    attempt = tried("`the share` ~ const(g)", table, family="binomial", **options)
    counted = quiet(tried("k ~ const(g)", table, family="binomial", trials="n"))
    assert_same(quiet(advised(attempt, "round")), counted)


def test_counts_that_no_rounded_share_explains_are_refused():
    for k in (COUNTS["k"] / 2, COUNTS["k"].astype(float).mask(COUNTS.index == 3, 2.3)):
        model, (message,) = tried("k ~ g", COUNTS.assign(k=k), family="binomial", trials="n").run()
        assert model is None
        assert "whole counts" in message

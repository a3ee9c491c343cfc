"""Summaries, sample sizes and plots, against direct formulas and repeated studies."""

import io

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from jaxvcam import DataWarning, simulate

from ..conftest import NAME


def draw(key, n, effect):
    return effect + jax.random.normal(key, (9,)) / n**0.5


def measure(values):
    def interval(estimate):
        return {"estimate": estimate, "lower": estimate - 0.2, "upper": estimate + 0.2}

    return {"all": interval(values.mean()), "one": interval(values[0] + 0.1)}


@pytest.fixture(scope="module")
def results():
    return simulate.run(draw, measure, 60, scenarios=simulate.grid(n=[9, 4], effect=[1, 0.0]))


def test_bias_rmse_coverage_and_paired_differences(results):
    table = simulate.summary(results, against="all", truth="effect")
    assert list(table)[:5] == ["mean", "error", "sd", "used", "failed"]
    own = results.query("n == 4 and effect == 1")
    missed, gap = own["one.estimate"] - 1, own["one.estimate"] - own["all.estimate"]
    held, rmse = missed.abs() <= 0.2, np.sqrt((missed**2).mean())
    expected = {"mean": own["one.estimate"].mean(), "error": stats.sem(missed), "pairs": 60}
    expected |= {"bias": missed.mean(), "bias_error": stats.sem(missed), "rmse": rmse}
    expected |= {"rmse_error": stats.sem(missed**2) / 2 / rmse, "intervals": 60}
    expected |= {"coverage": held.mean(), "coverage_error": stats.sem(1 * held)}
    expected |= {"difference": gap.mean(), "difference_error": stats.sem(gap)}
    found = table.loc[4, 1.0].loc["one.estimate"]
    np.testing.assert_allclose(found[list(expected)], list(expected.values()), rtol=1e-5)
    assert table["bias"].notna().sum() == 8
    assert table["difference"][4, 1.0, "one.upper"] == pytest.approx(gap.mean(), rel=1e-5)

    text = pd.read_csv(io.StringIO(results.to_csv(index=False)))
    again = simulate.summary(text, ["n", "effect"], "all", truth="effect")
    pd.testing.assert_frame_equal(again, table, atol=1e-6)


def test_truths_and_limits_of_arrays_by_name():
    columns = {"b[0]": [1, 3], "b[1]": [5, 5], "lo[0]": [0, 2.5], "lo[1]": [4, 4], "hi": [9, 9]}
    frame = pd.DataFrame({"replicate": [0, 1], "failed": False, **columns})
    table = simulate.summary(frame, None, "hi", truth={"b": [2, 3]}, limits={"b": ("lo", "hi")})
    found = table[["bias", "rmse", "coverage", "difference"]][:2]
    assert found.to_numpy().tolist() == [[0, 1, 0.5, -7], [2, 2, 0, -4]]


def test_scenarios_that_share_keys_are_paired_and_pooled_as_such(results):
    wide = results.pivot(index="replicate", columns=["n", "effect"], values="one.estimate")
    pooled = simulate.summary(results, "n").loc[4, "one.estimate"]
    assert pooled["error"] == pytest.approx(stats.sem(wide[4].mean(axis=1)), rel=1e-5)
    assert pooled["used"] == 120
    paired = simulate.summary(results.sample(frac=1, random_state=0), against={"n": 9})
    gap = wide[4, 0.0] - wide[9, 0.0]
    found = paired.loc[(4, 0.0, "one.estimate"), ["difference", "difference_error"]]
    np.testing.assert_allclose(found, [gap.mean(), stats.sem(gap)], rtol=1e-5)


def test_a_failed_result_drops_out_of_its_own_column_if_asked():
    def measure(x):
        iterated = {"value": x[3], "failed": x[3] > 1}
        return {"root": jnp.sqrt(x[0]), "plain": x[1], "failed": x[2] > 1, "iterated": iterated}

    with pytest.warns(DataWarning, match="where n=1.*'root' are not finite.*drop='result'"):
        results = simulate.run(draw, measure, 80, scenarios=simulate.grid(n=1, effect=[0.0, 0.5]))
    keys = jax.vmap(lambda index: simulate.replicate_key(0, index))(np.arange(80))
    for effect in (0, 0.5):
        x = np.asarray(jax.vmap(draw, (0, None, None))(keys, 1, effect)).T
        sound = x[2] <= 1
        table = simulate.summary(results, against="plain", drop="result").loc[1, effect]
        kept = {"root": sound & (x[0] >= 0), "plain": sound, "iterated.value": sound & (x[3] <= 1)}
        for name, own in kept.items():
            assert table.loc[name, ["used", "failed", "pairs"]].tolist() == [
                own.sum(),
                80 - own.sum(),
                own.sum(),
            ]
        assert table["mean"]["plain"] == pytest.approx(x[1][sound].mean(), rel=1e-4)
        assert (simulate.summary(results).loc[1, effect]["used"] == kept["root"].sum()).all()


def z_tests(rng, sizes=(10, 20, 40, 80), replicates=200):
    """Its power reaches 0.8 at 31.4 subjects."""
    n, index = np.repeat(sizes, replicates), np.tile(np.arange(replicates), len(sizes))
    rejected = np.abs(rng.normal(size=len(n)) + 0.5 * n**0.5) > 1.96
    return pd.DataFrame({"replicate": index, "failed": False, "rejected": rejected, "n": n})


def test_the_sample_size_is_that_of_the_formula_and_its_range_holds_it():
    rng = np.random.default_rng(0)
    assert simulate.sample_size(z_tests(rng, replicates=40_000))["subjects"].item() == 32
    found = pd.concat(simulate.sample_size(z_tests(rng)) for _ in range(60))
    assert ((found["lower"] <= 32) & (found["upper"] >= 32)).mean() >= 0.95
    assert (found["upper"] - found["lower"]).mean() < 12


def test_a_sample_size_is_not_extrapolated():
    rng = np.random.default_rng(0)
    both = pd.concat(
        [z_tests(rng, (5, 10)).assign(way="a"), z_tests(rng, (60, 80)).assign(way="b")]
    )
    both.attrs["scenarios"] = ["way", "n"]
    with pytest.warns(DataWarning) as caught:
        found = simulate.sample_size(both)
    assert [("larger" in str(w.message), "way=a" in str(w.message)) for w in caught] == [
        (True, True),
        (False, False),
    ]
    assert found["subjects"].isna().all()
    assert found[["lower", "upper"]].to_numpy().tolist() == [[10, np.inf], [1, 60]]


def test_the_plot_shows_the_summary_and_keeps_text_as_text(results):
    labels = {"n": "_" + NAME, "effect": NAME}
    options = {"statistic": "bias", "truth": "effect", "labels": labels}
    figure = simulate.plot(results, "one.estimate", "effect", **options)
    table = simulate.summary(results, truth="effect").xs((4, "one.estimate"), level=["n", "result"])
    line, _, (bars,) = figure.axes[0].containers[1]
    np.testing.assert_allclose(line.get_xydata(), table["bias"].sort_index().reset_index())
    heights = [np.ptp(bar[:, 1]) for bar in bars.get_segments()]
    np.testing.assert_allclose(heights, 2 * 1.96 * table["bias_error"].sort_index())
    assert figure.legends[0].get_texts()[1].get_text().startswith("_<img")
    figure.savefig(io.BytesIO())
    named = results.assign(n=results["n"].map({4: NAME, 9: "nine"}))
    figure = simulate.plot(named, ["one.estimate", "all.estimate"], "n")
    assert [len(axes.containers) for axes in figure.axes] == [2, 2]
    figure.savefig(io.BytesIO())


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (simulate.summary, {"by": "efect"}, "Did you mean 'effect'"),
        (simulate.summary, {"against": "two"}, "names no result 'two'"),
        (simulate.summary, {"against": {"n": 5}}, "none has"),
        (simulate.summary, {"truth": "slope"}, "names no result 'slope'"),
        (simulate.summary, {"truth": [1, 2]}, "gives 2 numbers"),
        (simulate.summary, {"limits": {}}, "needs truth"),
        (simulate.summary, {"drop": "column"}, "drop must be"),
        (simulate.sample_size, {}, "name the result"),
        (simulate.sample_size, {"result": "one.lower"}, "must be 0 or 1"),
        (simulate.sample_size, {"power": 80}, "between 0 and 1"),
        (simulate.plot, {"result": "one.lower", "statistic": "bias"}, "no bias"),
        (simulate.plot, {"result": "one.lower", "x": "m"}, "no column 'm'"),
    ],
)
def test_bad_requests(results, function, options, message):
    with pytest.raises(ValueError, match=message):
        function(results, **options)


def test_scenarios_that_have_lost_their_names_are_not_pooled_in_silence():
    one = pd.DataFrame({"replicate": range(5), "failed": False, "value": np.arange(5.0)})
    with pytest.warns(DataWarning, match=r"pooled. Pass by=\['n'\]"):
        simulate.summary(pd.concat([one.assign(n=10, effect=1), one.assign(n=20, effect=1)]))
    both = pd.concat([one.assign(n=10, theta=0), one.assign(n=10, theta=1)])
    both.attrs["scenarios"] = ["n", "effect"]
    with pytest.warns(DataWarning, match="theta"):
        simulate.summary(both)
    assert simulate.summary(pd.concat([one, one]))["used"].tolist() == [10]

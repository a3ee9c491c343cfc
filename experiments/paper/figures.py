"""The paper's figures, drawn from the experiments' results."""

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import gaussian_kde

from jaxvcam import simulate
from jaxvcam.report._style import BLUE, GREY, ORANGE, label

COLOURS = {"series": BLUE, "kernel": ORANGE, "paper": GREY}


def curves_and_truth(curves, intervals: dict, truth) -> Figure:
    """One fit of Example 1, with each of the `intervals`."""
    figure = Figure(figsize=(7.5, 5.6), layout="constrained")
    titles = ["α₀₀(t)", "α₀₁(t)", "α₁(t)", "β(x)"]

    def line(curves, k):
        return (curves.time, curves.alpha[k]) if k < 3 else (curves.x[0], curves.beta[0])

    for k, axes in enumerate(figure.subplots(2, 2).flat):
        axes.plot(*line(truth, k), color="black", label="truth")
        axes.plot(*line(curves, k), "--", color=BLUE, label="estimate")
        for (name, limits), colour in zip(intervals.items(), (ORANGE, BLUE), strict=True):
            axes.plot(*line(limits.lower, k), "-.", color=colour, lw=0.8, label=name)
            axes.plot(*line(limits.upper, k), "-.", color=colour, lw=0.8)
        label(axes, titles[k], "t" if k < 3 else "x", "")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def power_and_density(table, results: dict) -> Figure:
    """A column for each (n, m): power curves, then each statistic's density under the null."""
    figure = Figure(figsize=(max(3.3 * len(results), 6), 7.8), layout="constrained")
    grid = figure.subplots(3, len(results), squeeze=False)
    for (power, *densities), ((n, m), replicates) in zip(grid.T, results.items(), strict=True):
        for level, style in [(0.05, "-"), (0.1, ":")]:
            rates = table[(table["n"] == n) & (table["m"] == m) & (table["level"] == level)]
            for name, colour in COLOURS.items():
                legend = f"{name}, {level:.0%}"
                power.plot(rates["theta"], rates[name], style, color=colour, label=legend)
        label(power, f"Power, (n, m) = ({n}, {m})", "θ", "share rejected")
        for axes, name in zip(densities, ("kernel", "series"), strict=True):
            observed = simulate.array(replicates, f"{name}.statistic.observed")
            drawn = simulate.array(replicates, f"{name}.statistic.drawn")[:5]
            at = np.linspace(*np.quantile(np.append(drawn, observed), [0, 0.998]), 200)
            axes.plot(at, np.transpose([gaussian_kde(d)(at) for d in drawn]), COLOURS[name], lw=0.6)
            axes.plot(at, gaussian_kde(observed)(at), color="black", lw=2)
            axes.locator_params("x", nbins=4)
            label(axes, f"The {name} statistic at θ = 0", "statistic", "density")
    grid[0, -1].legend(frameon=False, fontsize=7)
    figure.supxlabel("Black: over the replicates. Thin: the draws of the first five.", size=9)
    return figure

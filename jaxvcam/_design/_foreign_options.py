"""Families and options that were typed for another package, and what to pass here."""

import re
from collections.abc import Iterable
from typing import Any

from ..tables import suggestion

_FAMILIES = {
    r"normal|gauss|gaussian|identity|linear|ols|continuous": "family='gaussian'",
    r"logit|logistic|binary|bernoulli|binom|(quasi|beta)?binomial": (
        "family='binomial', with trials= for a count out of a total"
    ),
    r"probit|cloglog": "family='binomial', whose link is always the logit",
    r"pois|poisson|counts?|log": "family='poisson'",
    r"quasi(poisson)?": "family='poisson', whose intervals already allow for overdispersion",
    r"nb[12]?|nbinom[12]?|neg(ative)?bin(om(ial)?)?": "family='negative_binomial'",
    r"gamma|exponential|inversegaussian": "family='gamma', whose link is always the log",
    r"t|scat|student(s?t)?|tfamily|robust": "family='student'",
    r"lognormal": "family='gamma', or write log(y) as the response",
    r"tw|tweedie|zip|ziplss|zinb|(zeroinflated|hurdle)\w*": (
        "family='poisson', which fits the mean of any response that is not negative"
    ),
}
_ALREADY = "Leave it out: subject= already allows for each subject's own curve"
_OPTIONS = {
    r"id|ids|idvar|groups?|subjects|subject_id|by|unit|entity|panel": "Use subject=",
    r"t|times|timevar|time_var|waves|tt|argvals": "Use time=",
    r"random|re_formula|vc_formula|exog_re": f"{_ALREADY}. For sites or schools, use cluster=",
    r"corstr|cov_struct|cor|rho": "Use correlation='learned' or correlation='independent'",
    r"clusters|vcov|cov_type|robust": "Intervals are already robust. For nesting, use cluster=",
    r"k|df|n_splines|nknots|bs|degree": "Leave it out: smoothness is found from the data",
    r"sp|lam|lambda_|span|bw|h|gamma": "Smoothness is found from the data, or set by bandwidth=",
    r"reml|REML": "Use method='efficient'",
    r"offset": "Write offset(...) in the formula",
    r"exposure": "Write offset(log(...)) in the formula",
    r"weight|w|sample_weight|(freq|var)_weights": "Name the column with weights=",
    r"link|distribution|dist": "Use family=, which sets the link",
    r"na_values|na_strings|na": "Use missing=",
    r"na_action|dropna": "Leave it out: rows with a missing value are dropped, with a warning",
    r"subset": "Pass only those rows as data",
    r"contrasts|ref|reference": "Write C(g, ref='a') in the formula",
    r"verbose": "Use progress=",
    r"table|sheet|header|encoding|decimal|dates": "Pass it to read_table, and its result as data",
}


def family_counterpart(family: Any) -> str | None:
    """What to pass for "nb", "Gamma(link=log)" or an object such as statsmodels' Binomial()."""
    name = family if isinstance(family, str) else getattr(family, "__name__", type(family).__name__)
    plain = re.sub(r"\(.*|[\s._-]", "", name.lower())
    return next((ours for names, ours in _FAMILIES.items() if re.fullmatch(names, plain)), None)


def option_counterpart(name: str, known: Iterable[str]) -> str:
    """A sentence on what to pass for a keyword that `fit` does not have."""
    found = (f"{ours}." for names, ours in _OPTIONS.items() if re.fullmatch(names, name))
    return next(found, None) or suggestion(name, known)

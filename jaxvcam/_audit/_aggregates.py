"""Subjects that are sums or averages of others, as "World" is among the World Bank's countries."""

import re
from collections.abc import Iterator

from ..tables import find, folded, listing
from ._excerpt import Excerpt, crossed

_WHOLE = r"world|global|(grand )?total|all (countries|states|regions|provinces)|owid_wrl|全国"
_GROUPS = (
    r".*\b(income|ida|ibrd|small states|demographic dividend|excluding|countries)\b.*"
    r"|arab world|euro(pean)? (area|union|zone)\b.*|oecd( members| total)?|fragile and conflict.*"
    r"|((north|latin|south) america|sub-saharan africa|middle east|(east|south) asia)\b.*"
    r"|(central )?europe\b.*|africa( (ea|we)stern and .*)?|asia|oceania|not classified"
    r"|owid_(afr|asi|eur|eun|nam|sam|oce|hic|lic|lmc|umc)"
)
# The World Bank's codes for them. No country has one, but a firm or an airport may.
_CODES = (
    "afe|afw|arb|ceb|css|eap|ear|eas|eca|ecs|emu|euu|fcs|hic|hpc|ibd|ibt|ida|idb|idx|inx|lac|lcn"
    "|ldc|lic|lmc|lmy|lte|mea|mic|mna|nac|oed|oss|pre|pss|pst|sas|ssa|ssf|sst|tea|tec|tla|tmn|tsa"
    "|tss|umc"
)
_COUNTRY = re.compile(r".*(country|economy|nation|iso.?[23]|ref_area).*|entity|iso.?(code)?")
_MOST_SUBJECTS = 5000
_CLEAR = 10  # of those codes, whatever the column's name


def aggregates(rows: Excerpt) -> Iterator[str]:
    """By the subject's column, or by another that names each subject as a country."""
    if len(rows.sample.labels) > _MOST_SUBJECTS:
        return
    names = [find(rows.table, name).name for name in rows.design.units.subject]
    for name in (name for name in rows.others if _COUNTRY.fullmatch(folded(name))):
        codes = rows.codes(name)
        if codes.max() == rows.subject.max() == crossed(codes, rows.subject).max():
            names.append(name)
    found = {name: _among(rows, name) for name in names}
    name = max(found, key=lambda name: len(found[name]))
    if labels := found[name]:
        yield (
            f"{name!r} has {listing(labels)}, which may sum or average other subjects. Each was "
            "fitted as one more subject, so the same data count twice. To leave them out, in "
            f"pandas: data = data[~data[{name!r}].isin({labels!r})]"
        )


def _among(rows: Excerpt, name: object) -> list[str]:
    if (column := rows.table[name]).dtype.kind in "iufbmM":
        return []
    labels = [one for one in column[rows.columns.complete].unique() if isinstance(one, str)]

    def matching(pattern: str) -> list[str]:
        return [label for label in labels if re.fullmatch(pattern, folded(label))]

    countries, coded = _COUNTRY.fullmatch(folded(name)), matching(_CODES)
    coded = coded if countries or (len(coded) >= _CLEAR and matching("wld")) else []
    whole = matching(_WHOLE + "|wld" * bool(countries or coded))
    groups = coded + (matching(_GROUPS) if countries or whole else [])
    # Where most subjects are regions or income groups, they are what is studied.
    return list(dict.fromkeys(whole + groups * (2 * len(groups) < len(labels) - len(whole))))

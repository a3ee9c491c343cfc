"""Cells that hold a number in some dress, and cells that hold only a bound on one."""

import re

import pandas as pd

BELOW_OR_ABOVE = re.compile(
    r"(?:[<>≤≥＜＞]=?|(?:less|more|greater) than|below|above)\s*"
    r"(?:[-+]?[.,]?\d[\d.,]*(?:e[-+]?\d+)?(?:\s*[^\W\d][\w/%]*)?"
    r"|[lu]*o[dq]|m?[dr]l|(?:\w+ )?limit.*)"
    r"|b[ld][lq]|bql|bloq|alq|[lu]?lo[dq]|(?:not |un|non-?)detect(?:ed|able)?|trace|tntc",
    re.IGNORECASE,
)
NOT_DETECTED = re.compile(r"n\.?d\.?|n\.?q\.?", re.IGNORECASE)  # or else not done
NARROW = str.maketrans("０１２３４５６７８９．，－＋／：％＄￥（）", "0123456789.,-+/:%$¥()")

_CURRENCY = r"(?:US|[ACR]|NZ|HK)?\$|[€£¥₹₩]|USD|EUR|GBP|CHF"
_SIGN = re.compile(rf"\s*({_CURRENCY}|%)\s*")
_DRESSED = "[$€£¥₹₩%(０-９]|USD|EUR|GBP|CHF"
_AMOUNT = r"[-+−]?[.,' ’\u00a0\u202f\u2009]*[0-9][0-9.,' ’\u00a0\u202f\u2009]*"
_SAMPLED, _FEW, _LONGEST = 200, 6, 100


def undressed(text: pd.Series) -> tuple[pd.Series, str | None]:
    """Distinct cells without currency or per cent signs, with plain digits and with -1 for (1).

    Also gives the first cell that had such brackets. Cells that are not mostly numbers stay as
    they are. So do a few round amounts, such as 5% and 10%, which name groups as often as not.
    """
    if not len(text) or not _mostly_amounts(text.iloc[:_SAMPLED]):
        return text, None
    short = text.str.len() <= _LONGEST
    if not (dressed := (text.str.contains(_DRESSED) & short).to_numpy(bool)).any():
        return text, None
    cells = text[dressed].astype(object).str.translate(NARROW)
    signs = cells.str.extract(_SIGN)[0].dropna()
    bare = cells.str.replace(_SIGN, "", regex=True)
    few = len(text) <= _FEW and bare.str.fullmatch(r"[0-9]{1,3}(\.[0-9])?").all()
    # 5% beside 0.07 may be on either scale.
    mixed = signs.nunique() > 1 or (
        "%" in set(signs) and text[~dressed].str.fullmatch(r"-?0?[.,]0*[1-9][0-9]*").any()
    )
    if len(signs) and (few or mixed):
        return text, None
    bracketed = bare.str.fullmatch(r"\([0-9.,][^()]*\)").to_numpy(bool)
    plain = pd.concat([text[~dressed].astype(object), bare[~bracketed]])
    # Beside minus signs, or in every cell, brackets mean something else.
    if bracketed.any() and (plain.str.match(r"[-−][0-9.]").any() or not _mostly_amounts(plain)):
        return text, None
    bare[bracketed] = "-" + bare[bracketed].str[1:-1].str.strip()
    numbers = bare.str.fullmatch(_AMOUNT).to_numpy(bool)
    first = next(iter(text[dressed][bracketed & numbers]), None)
    text = text.copy()
    text.loc[bare.index[numbers]] = bare[numbers]
    return text, first


def _mostly_amounts(text: pd.Series) -> bool:
    short = (cell[:_LONGEST] for cell in text)
    bare = (_SIGN.sub("", cell.translate(NARROW)).strip("()") for cell in short if cell)
    found = [bool(re.fullmatch(_AMOUNT, cell)) for cell in bare]
    return 2 * sum(found) >= len(found) > 0

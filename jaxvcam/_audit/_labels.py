"""Subjects' labels that split one person, or that pool many."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._design import is_code, spelt
from ..tables import find, folded, is_marker, missing_option
from ._excerpt import Excerpt, crossed
from ._values import told_apart

_PERSON = re.compile(
    r"((u?subj(ect)?|patient|pat|pt|participant|person|child|student|animal|respondent)"
    r"[ _.]?(id|no|nr|number)?|p?id)"
)
_NOBODY = re.compile(r"0+|-?9{2,}|unknown|missing|none|anonymous|-|x")
_PADDING = re.compile(r"(?<![0-9.])0+(?=[0-9])|\.0+(?![0-9])")
_MOST_LABELS = 20_000


def label_doubts(rows: Excerpt) -> Iterator[str]:
    design, sizes = rows.design, np.bincount(rows.sample.subject)
    if _PERSON.fullmatch(folded(design.time)):
        yield (
            f"Time is the column {design.time!r}, whose name suggests a subject's label. Check "
            "that time and subject have not changed places."
        )
    yield from _spelt_twice(rows, rows.sample.labels, rows.sample.subject, design.units.name)
    if (clusters := rows.sample.clusters) is not None:
        yield from _spelt_twice(rows, clusters[1], None, design.units.cluster)
    if len(design.units.subject) == 1 and len(sizes) > 2:
        yield from _pooled(rows, sizes)
        yield from _pieces(rows, single=sizes.max() == 1)


def _spelt_twice(
    rows: Excerpt, labels: np.ndarray, subject: np.ndarray | None, name: object
) -> Iterator[str]:
    """Labels such as "P07" and "p7 ". Two that have rows at the same time are two people."""
    if labels.dtype.kind not in "OUT":
        return
    if len(labels) > _MOST_LABELS and subject is not None:  # neighbours are likeliest to be one
        kept = pd.unique(subject[: _MOST_LABELS * len(subject) // len(labels)])[:_MOST_LABELS]
    else:
        kept = np.arange(len(labels))
    texts = list(map(str, labels[kept].tolist()))
    plain = folded("\0".join(texts)).replace(" ", "")
    if len(set(map(len, texts))) > 1:
        plain = _PADDING.sub("", plain)
    if len(parts := plain.split("\0")) != len(kept) or len(set(parts)) == len(kept):
        return
    person = np.arange(len(labels)) + len(kept)
    person[kept] = pd.factorize(np.array(parts, object))[0]
    split = np.bincount(person) > 1
    if subject is not None:
        own = split[person[subject]]
        visits = pd.DataFrame({"who": subject[own], "time": rows.sample.inputs.time[own]})
        visits = visits.drop_duplicates().assign(who=lambda v: person[v["who"]])
        split[visits["who"][visits.duplicated()]] = False
    if split.any():
        example = told_apart(labels[person == split.argmax()].tolist())
        more = f", and so do {split.sum() - 1:,} more sets" * int(split.sum() > 1)
        yield (
            f"The labels {example} of {name!r} differ only in case, spaces, Unicode form or "
            f"zeros{more}. They were counted apart. If they are the same, spell them alike."
        )


def _pooled(rows: Excerpt, sizes: np.ndarray) -> Iterator[str]:
    """A label such as 999 or "unknown", which holds the rows of several people."""
    second, most = np.partition(sizes, -2)[-2:]
    label = rows.sample.labels[[sizes.argmax()]].tolist()[0]
    if isinstance(label, int | float):
        label, nobody = spelt(label), label == 0 or (is_code(label) and not 0 < label < 99)
    else:
        nobody = is_marker(label) or bool(_NOBODY.fullmatch(folded(label)))
    if nobody and most >= max(1.5 * second, second + 3) and second <= 2 * np.median(sizes):
        name = find(rows.table, rows.design.units.subject[0]).name
        yield (
            f"The subject {label!r} has {most:,} rows, and no other has over {second:,}. If that "
            "label stands for an unknown subject, give those rows their own labels, or "
            f"{missing_option(label, name)}."
        )


def _pieces(rows: Excerpt, single: bool) -> Iterator[str]:
    """The subject column names visits, or spells of them, and not people."""
    name, time = rows.design.units.name, rows.sample.inputs.time
    start = np.flatnonzero(rows.columns.complete[:5000])
    subject, time = rows.sample.subject[: len(start)], time[: len(start)]
    for other in rows.others:
        if not _PERSON.fullmatch(folded(other)) or other == rows.design.units.cluster:
            continue
        person = pd.factorize(rows.table[other].iloc[start].astype(str), use_na_sentinel=False)[0]
        groups = pd.DataFrame({"person": person, "time": time}).groupby(subject)
        ends = groups.agg(who=("person", "min"), a=("time", "min"), b=("time", "max"))
        spells = ends.sort_values(["who", "a"]).to_numpy()
        later = np.diff(spells[:, 0]) == 0
        nested = crossed(subject, person).max(initial=-1) + 1 == len(spells)
        in_turn = (spells[1:, 1] > spells[:-1, 2])[later]
        if nested and later.sum() >= 10 and in_turn.mean() > 0.9 and (~later).sum() >= 4:
            yield (
                f"One {other!r} has several values of {name!r}, one after another in time. They "
                f"were counted as independent subjects, so intervals may be too short. If "
                f"{other!r} names the people, pass subject={other!r}."
            )
            return
    rises, falls = (np.diff(time) > 0).sum(), (np.diff(time) < 0).sum()
    if single and falls >= 10 and 0.65 * len(time) + 10 < rises < 0.98 * len(time):
        yield (
            f"Each {name!r} has one row, though {rows.design.time!r} rises and starts again down "
            "the table, as with repeated visits. If it numbers the rows or the visits, intervals "
            "are too short: name the people's column with subject=."
        )

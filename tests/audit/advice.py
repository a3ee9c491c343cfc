"""A user who does what a message says, knowing nothing but its text."""

import ast
import inspect
import re
import warnings
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

import jaxvcam

_VALUE = r"""'[^']*'|"[^"]*"|\[[^\]]*\]|\{[^}]*\}|True|False|-?\d+(?:\.\d+)?"""
_TERM = r"(?:`[^`]+`|[\w.]+)(?:\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\))?"


def panel(subjects=40, times=range(6), seed=0):
    """A balanced table. g is 0 or 1 by subject, and y rises by 1 with it."""
    rng, times = np.random.default_rng(seed), np.asarray(times)
    who = np.repeat(np.arange(subjects), len(times))
    y = who % 2 + rng.normal(0, 0.5, subjects)[who] + rng.normal(0, 0.3, len(who))
    columns = {"id": who + 1, "t": np.tile(times, subjects), "g": who % 2}
    return pd.DataFrame(columns | {"x": rng.normal(size=len(who)), "y": y})


@dataclass(frozen=True)
class Attempt:
    """A fit, and perhaps a call of one of its methods."""

    formula: str
    data: object
    options: dict = field(default_factory=dict)
    method: str | None = None
    arguments: dict = field(default_factory=dict)

    def run(self):
        """The model, or None if something was refused, and the refusal or the warnings."""
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("always", jaxvcam.DataWarning)
            try:
                options = {"time": "t", "subject": "id"} | self.options
                model = jaxvcam.fit(self.formula, self.data, **options)
                if self.method:
                    getattr(model, self.method)(**self.arguments)
            except jaxvcam.DataError as error:
                return None, [str(error)]
        return model, [str(one.message) for one in heard]

    def following(self, message):
        """After the message's line of pandas if it has one, or else its first other remedy."""
        options = dict(self.options)
        if dropped := re.search(r"[Ll]eave (?:out (\w+)|(\w+) out)\b", message):
            without = {k: v for k, v in options.items() if k not in dropped.groups()}
        if unknown := re.search(r"has no option .(\w+)", message):
            kept = {k: v for k, v in options.items() if k != unknown[1]}
            return replace(self, options=kept)._passing(message)
        if line := re.search(r"[Ii]n pandas(?::| with) (.*)", message):
            data = self.data
            names = {"data": data.copy() if hasattr(data, "copy") else jaxvcam.read_table(data)}
            exec(line[1], {"pd": pd}, names)
            return replace(self, data=names["data"], options=without if dropped else options)
        for sentence in re.split(r"(?<=\.) (?=[A-Z])", message):
            if (changed := self._rewritten(sentence)._passing(sentence)) is not self:
                return changed
        assert dropped, f"no remedy in {message!r}"
        return replace(self, options=without)

    def _rewritten(self, sentence):
        if whole := re.search(r"\b[Ff]it (\S+ ~ .*?)(?:, and .*)?\.$", sentence):
            return replace(self, formula=whole[1])
        if not (
            new := re.search(rf"\b[Ww]rite ({_TERM})( as the response| on the left)?", sentence)
        ):
            return self
        left, right = self.formula.split("~")
        if new[2]:
            return replace(self, formula=f"{new[1]} ~{right}")
        *others, _ = right.split(" + ")  # the faulty term comes last
        return replace(self, formula=f"{left}~ {' + '.join([*others, new[1].rstrip('.')])}")

    def _passing(self, sentence):
        pair = rf"\w+=(?:{_VALUE})"
        if not (
            found := re.search(rf"\b(?:[Pp]ass|[Uu]se|[Aa]dd) ({pair}(?:, {pair})*)", sentence)
        ):
            return self
        keywords = ast.parse(f"f({found[1]})").body[0].value.keywords
        given = {keyword.arg: ast.literal_eval(keyword.value) for keyword in keywords}
        if not given.keys() <= inspect.signature(jaxvcam.fit).parameters.keys():
            return replace(self, arguments=self.arguments | given)
        kept = {k: v for k, v in self.options.items() if f"in place of {k}" not in sentence}
        return replace(self, options=kept | given)


def tried(formula, data, **options):
    return Attempt(formula, data, options)


def quiet(attempt):
    """The model, which must come with no warning."""
    model, said = attempt.run()
    assert said == []
    return model


def advised(attempt, words):
    """The attempt after the remedy of its one message, which must have these words."""
    (message,) = attempt.run()[1]
    assert re.search(words, message), message
    return attempt.following(message)


def assert_same(first, second):
    columns = ["estimate", "se"]
    np.testing.assert_allclose(first.curves()[columns], second.curves()[columns], 1e-6, 1e-9)

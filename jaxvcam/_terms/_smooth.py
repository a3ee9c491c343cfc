"""s(x): the paper's product α(t) β(x)."""

from typing import Any

from ._term import KINDS, Role, Term


class Smooth(Term):
    call, role, shape = "s", Role.PRODUCT, "β"

    @property
    def nulls(self) -> set[str]:
        return super().nulls | ({"linear"} if self.constant else {"linear", "product"})

    def simplest(self, needed: set[str], centre: float) -> Term:
        if "product" in needed:
            return KINDS["surface"](self.factors)
        line = Term((self.factors[0].as_plain(centre), *self.factors[1:]))
        return self if "linear" in needed else line

    @property
    def pictures(self) -> tuple[str, ...]:
        return ("beta",) if self.constant else ("alpha", "beta")  # a constant α is 1

    def in_words(self, name: str, levels: Any) -> str:
        return f"a curve β in {self.along(name)}, whose strength α {self.changes}"

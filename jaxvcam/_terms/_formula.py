"""A response and its terms."""

from dataclasses import dataclass

from ._factor import Factor
from ._term import Role, Term


@dataclass(frozen=True)
class Formula:
    """The intercept comes first, and the other terms follow in the order of their `Role`."""

    response: Factor
    terms: tuple[Term, ...]
    offsets: tuple[Factor, ...] = ()  # added to the link, with no coefficient

    @property
    def factors(self) -> list[Factor]:
        """Those of the terms, each once."""
        return list(dict.fromkeys(factor for term in self.terms for factor in term.factors))

    @property
    def bare(self) -> list[Factor]:
        """Those outside any call such as s(). Only they, and a `by`, can be categories."""
        return list(dict.fromkeys(f for term in self.terms if not term.call for f in term.factors))

    def having(self, *roles: Role) -> list[Term]:
        return [term for term in self.terms if term.role in roles]

    @property
    def lags_response(self) -> bool:
        """Whether a covariate is made from the response at an earlier or a later visit."""
        response, factors = self.response, self.factors
        direct = {v.name for factor in factors for v in factor.variables if v.is_column}
        shifted = set().union(*(factor.under("lag", "lead") for factor in factors))
        return bool(shifted & set(response.columns) or direct & response.under("lead"))

    @property
    def by_level(self) -> bool:
        """Whether some term has an effect for each level of a category."""
        return any(term.by for term in self.terms)

    def written(self) -> str:
        shown = self.terms if self.terms[0].constant or len(self.terms) == 1 else self.terms[1:]
        parts = [term.written() for term in shown] + [
            f"offset({f.written()})" for f in self.offsets
        ]
        return f"{self.response.written()} ~ {' + '.join(parts)}"

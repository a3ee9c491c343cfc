"""From the text of a formula to its terms. All of it is for jaxvcam's other packages."""

from ._parser import parse
from ._terms import Factor, Formula, Term

__all__: list[str] = []

"""From the text of a formula to its terms. All of it is for jaxvcam's other packages."""

from ._parser import parse

__all__: list[str] = []

"""The kinds of term, a file for each. `KINDS` holds those that a formula can call."""

from ._factor import BY_SUBJECT, FUNCTIONS, Factor
from ._formula import Formula
from ._smooth import Smooth
from ._surface import Surface
from ._term import KINDS, Role, Splines, Term

KINDS.update({kind.call: kind for kind in (Smooth, Surface)})

"""Signs that a table does not mean what it seems to. Only baseline rows are ever left out."""

from ._examine import examine
from ._values import spelling_notes

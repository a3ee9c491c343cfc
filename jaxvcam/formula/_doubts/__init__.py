"""Signs that a table does not mean what it seems to. They warn or refuse, and change nothing."""

from ._examine import examine
from ._values import spelling_notes

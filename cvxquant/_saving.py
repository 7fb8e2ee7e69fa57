"""How `Fit.save` finds the code that writes files, without importing it.

That code must know every model and every kind of fit, so it lies above them all. The package's
`__init__` runs before any fit can exist, even an unpickled one, and hands it over.
"""

import os
from collections.abc import Callable
from typing import Any

# Takes the fit, the path, and whether to overwrite.
Writer = Callable[[Any, str | os.PathLike[str], bool], None]

write: Writer  # set by `cvxquant/__init__.py`

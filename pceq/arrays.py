"""Array types."""

from typing import Any

from numpy.typing import NDArray

# Shapes and element types are given in docstrings: numpy's own typing cannot follow them.
Array = NDArray[Any]

"""Type aliases. Tuples of floats serve the per-sample paths, where NumPy's overhead dominates."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Span: TypeAlias = tuple[float, float]  # the first time and the last
Vector: TypeAlias = tuple[float, float, float]
Quaternion: TypeAlias = tuple[float, float, float, float]

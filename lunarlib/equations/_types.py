from typing import Any, TypeAlias

# A float, a NumPy array or a DataArray. The result is of the kind that was given.
Values: TypeAlias = Any

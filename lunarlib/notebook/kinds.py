"""The types of the chapters' parameters, besides ``str``, ``bool``, ``int`` and ``float``.

Each is one word, because papermill's help cannot read brackets that hold quotes.
"""

from typing import Annotated, Literal

Date = Annotated[str, "date"]
File = Annotated[str, "path"]
Folder = Annotated[str, "path"]
Files = Annotated[list[str] | str, "paths"]
Names = Annotated[list[str] | str, "words"]
Numbers = Annotated[list[float] | str, "numbers"]
SettingsFile = Annotated[dict | str, "settings"]

DateOrder = Literal["", "dmy", "mdy"]
Method = Literal["obpg", "mcst"]
Source = Literal["irradiance", "counts"]
Curve = Literal["running", "piecewise"]
Fit = Literal["binned", "joint"]
Striping = Literal["fit", "published", "none"]

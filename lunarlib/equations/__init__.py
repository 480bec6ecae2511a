"""The papers' equations, as pure functions: no file, warning, threshold or sensor.

Every function in these modules is public. Read them in this order.
"""

# ruff: noqa: F403, I001
from lunarlib.equations.radiometry import *
from lunarlib.equations.diffuser import *
from lunarlib.equations.sdsm import *
from lunarlib.equations.moon import *
from lunarlib.equations.lunar_model import *
from lunarlib.equations.rvs import *
from lunarlib.equations.comparison import *

__all__ = [name for name, value in list(vars().items()) if hasattr(value, "__code__")]

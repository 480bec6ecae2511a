"""What the products' variables are, in words, where the function that made them does not say."""

from lunarlib.io.parsing.names import format_table


def long_name(name: str) -> str:
    """A variable's CF ``long_name``. For one of a user's own, it is the name in words."""
    return format_table("long_names").get(name, name.replace("_", " "))

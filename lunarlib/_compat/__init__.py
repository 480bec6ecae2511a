"""Released names that now have better ones, in a module for each subpackage that exports them."""

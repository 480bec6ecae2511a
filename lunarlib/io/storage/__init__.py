"""Storing results: products, what they rest on, and the cache."""

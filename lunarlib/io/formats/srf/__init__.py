"""The steps from a file of spectral responses to its curves."""

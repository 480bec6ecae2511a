"""The steps from a file of relative spectral responses (RSRs) to its curves."""

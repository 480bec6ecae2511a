"""One reader for each format: observations, GLOD, RSRs, elements and calibrator files."""

"""One reader for each format: observations, GLOD, responses, elements and calibrator files."""

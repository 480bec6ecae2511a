"""NASA's Level 1A granules of MODIS and VIIRS, and the calibration tables that go with them."""

"""From NASA's Level 1A granules to a mission folder: find the Moon, join, check and calibrate."""

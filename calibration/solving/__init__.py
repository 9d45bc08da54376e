"""Times to positions, delays and sigmas."""

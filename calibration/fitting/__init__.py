"""Robust least squares from a given start. `model.py` states the cost function."""

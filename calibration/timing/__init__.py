"""Arrivals to times that are good to a small part of a cycle. It needs a fit to lock on to."""

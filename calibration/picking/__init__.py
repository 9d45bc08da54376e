"""Shots to arrivals: when each pulse came, and its spectrum."""

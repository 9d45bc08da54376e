"""Shots to result: the one path that the daemon and the offline commands share."""

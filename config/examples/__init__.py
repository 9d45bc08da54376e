"""Commented example configs."""

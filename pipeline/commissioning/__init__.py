"""Finds a new rig's settings by firing it at a harmless level. Start at `procedure.py`."""

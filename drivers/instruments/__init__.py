"""Bench instruments: links move bytes, command sets know one instrument, the rig joins them."""

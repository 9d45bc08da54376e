"""Shots to candidate packets: when each came, and its spectrum. No geometry is known yet."""

"""The physics of the simulated ring, which `simulated.py` and the emulators digitize."""

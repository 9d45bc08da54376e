"""Strict, stateful stand-ins for the instruments, wired to the simulated ring."""

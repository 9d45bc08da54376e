"""The published method of Parhizkar, Karbasi, Oh and Vetterli, on plain matrices."""

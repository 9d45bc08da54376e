"""The saved workspace of a Verasonics scanner. docs/scanners.md says what is assumed."""

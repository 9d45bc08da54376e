"""The array as drawn: its elements, and which pairs of them can be measured."""

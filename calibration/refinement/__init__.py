"""Phase refinement: times that are good to a small part of a cycle, from the envelope fit."""

"""Figures and the replay page, made from the record alone."""

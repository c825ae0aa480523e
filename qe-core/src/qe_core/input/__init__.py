"""Namelists, cards and the table of variables."""

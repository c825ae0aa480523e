"""Figures. Only these modules import matplotlib."""

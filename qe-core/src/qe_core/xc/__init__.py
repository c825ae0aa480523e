"""Semilocal exchange and correlation, point by point."""

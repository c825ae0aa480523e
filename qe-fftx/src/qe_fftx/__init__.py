"""Plane-wave spheres, FFT grids and the transforms between them. No physics lives here."""

__all__: list[str] = []

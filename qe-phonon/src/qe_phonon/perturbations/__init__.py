"""Displaced atoms and a uniform electric field, as perturbations for `qe_core.response`."""

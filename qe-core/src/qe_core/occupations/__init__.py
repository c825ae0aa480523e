"""From eigenvalues to occupations."""

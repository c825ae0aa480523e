"""The data directory PREFIX.save, readable and writable without a calculation."""

"""Groups of processes, and how work is dealt out to them."""

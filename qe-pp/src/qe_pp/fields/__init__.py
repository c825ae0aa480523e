"""Functions of position: computing, storing, sampling and averaging them."""

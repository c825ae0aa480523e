"""What `qe check` says about the inputs of the four programs."""

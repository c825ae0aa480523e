"""What the command `qe` needs from qe-neb."""

"""The subcommands of `qe` that need qe-pw."""

"""The commands: each reads its input, calls the library and reports."""

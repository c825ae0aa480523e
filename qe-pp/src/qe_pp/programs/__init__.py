"""One module per command: it reads the input, calls the library and writes the files."""

"""What the commands do around the library: read, report and save."""

"""Physics beyond the semilocal, periodic ground state. A module here is imported when an input asks for it."""

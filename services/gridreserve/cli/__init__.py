"""The `gridreserve` commands, one module each."""

"""What is checked and paid. Pure functions on integer arrays: no I/O and no clock."""

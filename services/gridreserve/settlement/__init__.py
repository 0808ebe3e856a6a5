"""Turns facts into result lines and their evidence. Pure: no I/O and no clock."""

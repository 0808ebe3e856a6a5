"""What is wrong now, and the life of the alert that says so. Pure: no I/O and no clock."""

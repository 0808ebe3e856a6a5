"""Turns a month's result lines into statements, and revises them. Pure: no I/O and no clock."""

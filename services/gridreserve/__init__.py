"""Auctions, live operations and settlement for Great Britain's Slow Reserve service."""

"""What happens to a store: facts are applied and time passes. Embedded and cluster modes both call this."""

"""The HTTP API: who may say and see what, and the way in for facts."""

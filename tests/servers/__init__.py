"""Real servers for tests: containers where Docker runs, and otherwise processes on loopback."""

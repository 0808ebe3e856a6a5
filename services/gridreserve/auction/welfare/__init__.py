"""The pay-as-clear engine behind the Slow Reserve and block auctions: most welfare, then least cost."""

"""A seeded, believable fleet with planted faults. The same recipe always gives the same facts."""

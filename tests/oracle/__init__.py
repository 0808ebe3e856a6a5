"""A second, deliberately naive reading of the rules, to hold the engine against.

It shares no calculation with the engine. It walks slot by slot, searches every row each time, and counts in
fractions. It leaves out profile points, BM notice times and run rates, analysts' decisions and dated terms.
"""

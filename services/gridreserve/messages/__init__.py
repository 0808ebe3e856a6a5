"""The facts that gridreserve takes in: their models, and their form as tables of integers."""

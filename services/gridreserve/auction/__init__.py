"""Five auction mechanisms over one order book and one result. `clearing.clear` is the way in."""

"""The coordinator's duties, in the order in which it does them."""

from gridreserve.pipeline.duty import Duty

DUTIES: list[Duty] = []

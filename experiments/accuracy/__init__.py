"""How near the fits come to the truth, beside mgcv's."""

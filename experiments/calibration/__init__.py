"""How often intervals cover, tests reject and notes speak."""

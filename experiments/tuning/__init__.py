"""The searches, their gradients, and the constants that were tuned."""

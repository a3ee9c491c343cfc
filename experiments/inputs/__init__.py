"""What the readers make of damaged files."""

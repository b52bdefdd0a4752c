"""Ready specs."""

"""From the text that a researcher writes to a checked, resolved spec."""

"""A model is data: states, and reactions whose rates are arithmetic on parameters."""

"""What the `ode` and `pair` engines are made of: equations, their solutions and fixed points."""

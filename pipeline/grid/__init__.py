"""From a spec to the axes of a sweep and the numbers at each of its points."""

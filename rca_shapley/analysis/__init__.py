"""From a cube to a result."""

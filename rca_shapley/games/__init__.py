"""Coalition games over segments and sub-measures."""

"""Ways to split a game's change over its players, one a file."""

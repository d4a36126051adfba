"""The leaderboard: what it runs, the command that runs it, and its report."""

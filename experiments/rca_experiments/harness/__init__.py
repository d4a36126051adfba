"""Running searches on cases in worker processes, with a row of results for every run."""

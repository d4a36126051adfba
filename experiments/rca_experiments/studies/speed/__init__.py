"""The speed benchmark: each kind of work beside its yardstick."""

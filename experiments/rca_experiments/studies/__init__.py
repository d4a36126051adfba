"""The paper's RQ1 to RQ3, and the speed benchmark."""

"""The paper's RQ1 to RQ4, the forecast's errors, and the speed benchmark."""

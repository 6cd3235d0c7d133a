"""Speed, always beside a baseline from the same run. `scripts/benchmark` runs them."""

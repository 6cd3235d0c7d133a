"""Every setting, with its default, limits and help. Forms and `--set` are built from these."""

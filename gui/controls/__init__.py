"""The parts that windows and views are built from."""

"""Simulated instruments, and the circuit and lung wired to them."""

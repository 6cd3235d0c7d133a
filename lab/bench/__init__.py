"""The live bench: threads that own instruments, and lanes that feed experiments."""

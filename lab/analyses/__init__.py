"""What is done with a signal or a file, for the commands, the window and the experiments."""

"""What the bench does: experiments, recordings, file readers, CSV export and the command line."""

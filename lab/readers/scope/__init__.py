"""Files of oscilloscopes and generators."""

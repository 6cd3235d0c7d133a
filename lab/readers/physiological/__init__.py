"""Files of physiological signals: WFDB and EDF."""

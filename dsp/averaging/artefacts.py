"""Tells which epochs stray from the others."""

import numpy as np

from dsp.base import Bools, Floats

_MAD_TO_SIGMA = 1.4826


def find_artefacts(epochs: Floats, peers: Floats, sigmas: float) -> Bools:
    """True for each epoch that is anywhere more than `sigmas` from the median of `peers`.

    Every statistic is a median, so artefacts among the peers don't hide themselves. Where the
    peers clearly differ more than elsewhere, as on a QRS complex's slopes, the limit widens.
    """
    count = len(peers)
    template = np.median(peers, axis=0)
    departure = np.abs(peers - template)
    overall = np.sqrt(np.median(np.mean(departure**2, axis=1)))
    local = _MAD_TO_SIGMA * np.median(departure, axis=0)
    spread = np.where(local > overall * (1 + 4 / np.sqrt(count)), local, overall)
    return np.asarray((np.abs(epochs - template) > sigmas * spread).any(axis=1))

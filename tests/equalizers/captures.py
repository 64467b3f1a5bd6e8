"""The measured 50 GBd PAM4 capture, split as its least-squares baselines are."""

import json

import numpy as np
from scipy import io

import linksim as ls
from tests.support import reference_file

POINTS = ls.PAM(4).points
TRAINING = 16384
_COUNTED = slice(TRAINING, 32668)


def pam4_capture():
    """The samples, at 2 for each symbol, and the symbols."""
    contents = io.loadmat(reference_file("captures/pon_50gbd_pam4_plain.mat"))
    levels = np.array([-3, -1, 3, 1]) / np.sqrt(5)
    return contents["rxSamples"].ravel().astype(float), levels[contents["dataIn"].ravel().astype(int)]


def bit_errors(estimates, sent):
    decided, labels = (np.abs(values[_COUNTED, None] - POINTS).argmin(axis=1) for values in (estimates, sent))
    return int(np.bitwise_count(decided ^ labels).sum())


def baseline_errors(name):
    return json.loads(reference_file("captures/pon_baselines.json").read_text())["results"][name]["bit_errors"]

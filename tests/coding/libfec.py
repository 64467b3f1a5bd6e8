"""Debian's libfec, as a peer for Reed-Solomon codes."""

import ctypes
import ctypes.util

import numpy as np

LIBRARY = ctypes.util.find_library("fec")


def _address(array):
    return ctypes.c_void_p(array.ctypes.data)


class Libfec:
    """Its general codec, on one word of whole numbers at a time."""

    def __init__(self, n, k, polynomial, first_root, root_step):
        self.library, self.parity, bits = ctypes.CDLL(LIBRARY), n - k, polynomial.bit_length() - 1
        self.library.init_rs_int.restype = ctypes.c_void_p
        shortening = (1 << bits) - 1 - n
        self.codec = ctypes.c_void_p(
            self.library.init_rs_int(bits, polynomial, first_root, root_step, n - k, shortening)
        )

    def encode(self, message):
        message, parity = np.array(message, np.int32), np.zeros(self.parity, np.int32)
        self.library.encode_rs_int(self.codec, _address(message), _address(parity))
        return np.append(message, parity)


def ccsds_parity(message):
    """In the dual basis. A message of fewer than 223 bytes shortens the code."""
    message, parity = np.array(message, np.uint8), np.zeros(32, np.uint8)
    ctypes.CDLL(LIBRARY).encode_rs_ccsds(_address(message), _address(parity), 223 - len(message))
    return parity

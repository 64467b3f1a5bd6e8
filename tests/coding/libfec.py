"""Debian's libfec, as a peer for Reed-Solomon codes."""

import ctypes
import ctypes.util

import numpy as np

LIBRARY = ctypes.util.find_library("fec")


def _address(array):
    return ctypes.c_void_p(array.ctypes.data)


def libfec_codeword(message, n, polynomial, first_root, root_step):
    library, bits = ctypes.CDLL(LIBRARY), polynomial.bit_length() - 1
    message, parity = np.array(message, np.int32), np.zeros(n - len(message), np.int32)
    library.init_rs_int.restype = ctypes.c_void_p
    codec = library.init_rs_int(bits, polynomial, first_root, root_step, len(parity), (1 << bits) - 1 - n)
    library.encode_rs_int(ctypes.c_void_p(codec), _address(message), _address(parity))
    library.free_rs_int(ctypes.c_void_p(codec))
    return np.append(message, parity)


def ccsds_parity(message):
    """In the dual basis. A message of fewer than 223 bytes shortens the code."""
    message, parity = np.array(message, np.uint8), np.zeros(32, np.uint8)
    ctypes.CDLL(LIBRARY).encode_rs_ccsds(_address(message), _address(parity), 223 - len(message))
    return parity

"""The checksums of data that several ranks write."""

import functools
import uuid

import h5py
import numpy as np

# zlib keeps a polynomial with its constant term in the highest bit.
_CRC_POLYNOMIAL = 0xEDB88320
_ONE = 1 << 31


def _product(first: int, second: int) -> int:
    """Of two polynomials over GF(2), modulo that of the CRC."""
    result = 0
    for power in range(32):
        if first & (_ONE >> power):
            result ^= second
        second = (second >> 1) ^ (_CRC_POLYNOMIAL * (second & 1))
    return result


@functools.lru_cache
def _shift(length: int) -> int:
    """x to the power of the number of bits in `length` bytes."""
    if length <= 1:
        return _ONE >> 8 * length
    half = length // 2
    return _product(_shift(half), _shift(length - half))


def joined_crc(first: int, second: int, second_length: int) -> int:
    """The CRC-32 of two strings of bytes, one after the other, from that of each."""
    return _product(first, _shift(second_length)) ^ second


class Fletcher32(h5py.File):
    """HDF5's own filter, run in a file in memory."""

    def __init__(self) -> None:
        super().__init__(uuid.uuid4().hex, "w", driver="core", backing_store=False, rdcc_nbytes=0)
        self._datasets: dict[tuple[object, ...], h5py.h5d.DatasetID] = {}

    def stored(self, chunk: np.ndarray) -> bytes:
        """The bytes of a contiguous chunk, and then their checksum."""
        key = chunk.shape, chunk.dtype
        if key not in self._datasets:
            self._datasets[key] = self.create_dataset(None, *key, chunks=chunk.shape, fletcher32=True).id
        self._datasets[key].write(h5py.h5s.ALL, h5py.h5s.ALL, chunk)
        return bytes(self._datasets[key].read_direct_chunk((0,) * chunk.ndim)[1])

"""Node sets of any size, as integers and as the rows of a matrix."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from .problem import WORD_NODES, Flags, Ints


def node_mask(positions: Iterable[int]) -> int:
    return sum(1 << position for position in set(positions))


def nodes_of(mask: int) -> list[int]:
    nodes = []
    while mask:
        nodes.append((mask & -mask).bit_length() - 1)
        mask &= mask - 1
    return nodes


def mask_array(masks: Iterable[int]) -> np.ndarray:
    return np.array(list(masks), object)


def for_problem(masks: np.ndarray, size: int) -> np.ndarray:
    """Return the masks as single words, if that many nodes fit in one."""
    return masks.astype(np.uint64).view(np.int64) if size <= WORD_NODES else masks


def _packed(masks: np.ndarray, size: int) -> np.ndarray:
    if masks.dtype == object:
        width = size // 8 + 1
        raw = b"".join(mask.to_bytes(width, "little") for mask in masks.tolist())
    else:
        width, raw = 8, masks.astype("<i8").tobytes()
    return np.frombuffer(raw, np.uint8).reshape(-1, width)


def as_rows(masks: np.ndarray, size: int) -> Flags:
    """Return whether each set holds each node."""
    return np.unpackbits(_packed(masks, size), axis=1, count=size, bitorder="little").view(bool)


def listed(masks: np.ndarray, size: int) -> tuple[Ints, Ints]:
    """Return the positions of the sets and their nodes, without a cell for every node."""
    filled = np.flatnonzero(masks)
    packed = _packed(masks[filled], size)
    row, byte = np.divmod(np.flatnonzero(packed), packed.shape[1])
    k, bit = np.nonzero(np.unpackbits(packed[row, byte][:, None], axis=1, bitorder="little"))
    return filled[row[k]], 8 * byte[k] + bit


def from_lists(positions: Ints, nodes: Ints, count: int) -> np.ndarray:
    """Undo `listed`, for so many sets."""
    masks = [0] * count
    for k, v in zip(positions.tolist(), nodes.tolist(), strict=True):
        masks[k] |= 1 << v
    return mask_array(masks)


def from_rows(rows: Flags) -> np.ndarray:
    packed = np.packbits(rows, axis=1, bitorder="little")
    raw, width = packed.tobytes(), packed.shape[1]
    return mask_array(
        int.from_bytes(raw[k : k + width], "little") for k in range(0, len(raw), width)
    )

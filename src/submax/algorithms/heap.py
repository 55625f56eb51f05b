"""The max-heap of lazy evaluation. `keys[i]` belongs to `heap[i]`, and ties go to the lower element."""

from ..core.jit import routine
from ..core.types import Array


@routine
def sink(heap: Array, keys: Array, size: int, i: int, e: int, key: float) -> None:
    """Put an element at position i, or as far below it as its key belongs."""
    while 2 * i + 1 < size:
        child = 2 * i + 1
        right = min(child + 1, size - 1)
        # Added, and not branched on, since which child wins cannot be predicted.
        child += heap[right] < heap[child] if keys[right] == keys[child] else keys[right] > keys[child]
        if keys[child] < key or (keys[child] == key and heap[child] > e):
            break
        heap[i] = heap[child]
        keys[i] = keys[child]
        i = child
    heap[i] = e
    keys[i] = key


@routine
def heapify(heap: Array, keys: Array) -> None:
    for i in range(len(heap) // 2 - 1, -1, -1):
        sink(heap, keys, len(heap), i, heap[i], keys[i])

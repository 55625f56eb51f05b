"""Type aliases, and the kinds of data that users pass.

SciPy, pandas and networkx are described by protocols, so the types mean something without those packages' stubs.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias, TypeGuard

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Array = NDArray[Any]
Sparse: TypeAlias = sp.csr_array
DenseOrSparse: TypeAlias = Array | Sparse
#: What picks some rows of an array: their positions, a mask or a slice.
Index: TypeAlias = Array | slice
#: What a user passed, before it has been checked.
Unchecked = Any
#: An integer in a kernel, where Numba cares about its width and sign and Python does not.
Word = Any


def is_sparse(matrix: object) -> TypeGuard[Sparse]:
    return not isinstance(matrix, np.ndarray) and sp.issparse(matrix)


def dense(matrix: DenseOrSparse) -> Array:
    return matrix.toarray() if is_sparse(matrix) else matrix


class Executor(Protocol):
    """A `dask.distributed.Client`, or an executor of `concurrent.futures`."""

    def submit(self, function: Any, /, *args: Any, **kwargs: Any) -> Any: ...


class SupportsArray(Protocol):
    """A NumPy array, a pandas or Polars Series or DataFrame, or a tensor."""

    def __array__(self) -> Any: ...


class SparseMatrix(Protocol):
    """A SciPy sparse array or matrix."""

    def tocsr(self) -> Any: ...


class NetworkxGraph(Protocol):
    def is_directed(self) -> bool: ...


class GraphFile(Protocol):
    """What `read_graph` returns."""

    @property
    def total_weight(self) -> float: ...


Labels = Iterable[Hashable]
#: One number for each element: in order, or by label.
VectorLike = SupportsArray | Sequence[float] | Mapping[Any, float]
#: One value of any kind for each element: in order, or by label.
ColumnLike = SupportsArray | Iterable[Hashable] | Mapping[Any, Hashable]
MatrixLike = SupportsArray | SparseMatrix | Sequence[Sequence[float] | SupportsArray]
GraphLike = MatrixLike | NetworkxGraph | GraphFile
#: Collections of labels: in order, or by name.
SetsLike = Iterable[Labels] | Mapping[Any, Labels]

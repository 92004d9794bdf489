"""Sparse factorisation of a positive definite matrix: `P A P^T = L D L^H`.

`P` is a minimum-degree order. `A` is positive definite just if all of `D` is positive, and
`log det A` is the sum of `log D`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from syncmesh.errors import InputError
from syncmesh.network.model import Floats


class SingularError(InputError):
    """A matrix is not positive definite, as far as float64 can tell."""

    def __init__(self) -> None:
        super().__init__(
            "the links' weights span more than float64 can solve (about 15 orders of magnitude): "
            "check the smallest and largest uncertainties"
        )


class Factor:
    """SuperLU without row exchanges, which makes it a Cholesky factorisation."""

    def __init__(self, matrix: csc_array) -> None:
        self.matrix = matrix
        try:
            self.lu = splu(
                matrix,
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.0,
                options={"SymmetricMode": True},
            )
        except RuntimeError as error:
            raise SingularError from error
        self.pivots: Floats = self.lu.U.diagonal().real[self.lu.perm_c]
        """The diagonal of D, in the matrix's own order."""
        if not (np.array_equal(self.lu.perm_r, self.lu.perm_c) and np.all(self.pivots > 0)):
            raise SingularError

    def solve(self, right: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(self.lu.solve(right)) if right.size else right

    @property
    def log_determinant(self) -> float:
        return float(np.log(self.pivots).sum())

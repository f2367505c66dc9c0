"""Filter design for Malvar's lapped orthogonal transform (LOT).

With M bands, each filter has 2 M taps. Its first half is a column of ``(E - O) U / 2``
(symmetric filters) or ``(E - O) V / 2`` (antisymmetric ones), and its second half mirrors the
first. E and O are orthonormal bases of the even and odd vectors of length M; U and V are
rotations. Any such choice is orthogonal and has linear phase, so learning only ever rotates.
"""

import numpy as np
import scipy.fft
import scipy.linalg
import torch
from torch import Tensor, nn

from dfbank.errors import DfbankError
from dfbank.transforms.precision import Constant, exact_matmul

AR1_CORRELATION = 0.95


class LappedFilters(nn.Module):
    """Yields the ``(bands, 2 * bands)`` filters of a LOT, in order of frequency.

    Frozen, they are Malvar's optimal LOT for an AR(1) signal. ``learnable=True`` adds the
    angles of three rotations, all starting at zero.
    """

    def __init__(self, bands: int = 32, learnable: bool = False) -> None:
        super().__init__()
        if bands < 2 or bands % 2:
            raise DfbankError(f"a LOT needs an even number of bands, 2 or more, not {bands}")
        cosines = scipy.fft.dct(np.eye(bands), norm="ortho", axis=0).T
        even, odd = cosines[:, 0::2], cosines[:, 1::2]
        self.bases = Constant([even, odd])
        self.optimum = Constant([_decorrelating_rotation(even - odd, sign) for sign in (1, -1)])
        half = bands // 2
        self.angles = nn.Parameter(torch.zeros(3, half * (half - 1) // 2)) if learnable else None

    def forward(self, like: Tensor) -> Tensor:
        even, odd = self.bases(like)
        outer = self.optimum(like)
        if self.angles is not None:
            turns = _rotations(self.angles.to(like), outer.shape[-1])
            odd, outer = exact_matmul(odd, turns[0]), exact_matmul(outer, turns[1:])
        symmetric, antisymmetric = (exact_matmul(even - odd, outer) / 2).transpose(-1, -2)
        pairs = [
            torch.cat([symmetric, symmetric.flip(-1)], -1),
            torch.cat([antisymmetric, -antisymmetric.flip(-1)], -1),
        ]
        return torch.stack(pairs, 1).flatten(0, 1)


def _decorrelating_rotation(first_half: np.ndarray, symmetry: int) -> np.ndarray:
    """Eigenvectors of the subband covariance of an AR(1) signal, strongest (lowest) first."""
    filters = np.vstack([first_half, symmetry * first_half[::-1]]) / 2
    covariance = scipy.linalg.toeplitz(AR1_CORRELATION ** np.arange(len(filters)))
    vectors = np.linalg.eigh(filters.T @ covariance @ filters)[1][:, ::-1]
    # LAPACK builds differ in the signs they return, and trained weights depend on them.
    return vectors * np.sign(np.diag(vectors))


def _rotations(angles: Tensor, size: int) -> Tensor:
    """Cayley transform: orthogonal for any angles, and the identity at zero."""
    rows, columns = torch.triu_indices(size, size, 1, device=angles.device)
    upper = angles.new_zeros(len(angles), size, size)
    # Bounded entries keep the inverse well conditioned, so float32 stays orthogonal.
    upper[:, rows, columns] = angles.tanh() / 2
    skew = upper - upper.transpose(-1, -2)
    identity = torch.eye(size, dtype=angles.dtype, device=angles.device)
    # Not ``solve``, which has no gradient on Apple's MPS.
    return exact_matmul(torch.linalg.inv_ex(identity + skew).inverse, identity - skew)

"""A real Riccati equation with a forcing term that varies in time, by Radau collocation.

y' = a y² - k y + f(t), y(0) = 0, is linear in (p, w), where y = r + p / w for any constant r:

    p' = -(k - 2 a r) p + (f - k r + a r²) w,    w' = -a p,    ∫y = r t - log(w) / a.

On each panel r is the value at which y would come to rest, so w varies slowly and p holds the stiff part, which
Radau's rule damps. Panels can therefore be as long as f allows. All are solved in one batch, and then joined.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpy.polynomial import legendre

from jaxprice.numerics.elementary import horner

_ORDER = 9


def integration_matrix(nodes: np.ndarray) -> np.ndarray:
    """The matrix that maps a polynomial's values at `nodes`, in [0, 1], to its integrals from 0 up to each."""
    cardinals = np.linalg.inv(legendre.legvander(2 * nodes - 1, len(nodes) - 1))
    return legendre.legval(2 * nodes - 1, legendre.legint(cardinals, lbnd=-1)).T / 2


@functools.cache
def _radau() -> tuple[np.ndarray, np.ndarray]:
    """Nodes in (0, 1], and their integration matrix."""
    roots = np.sort(legendre.legroots([0] * (_ORDER - 1) + [-1, 1]))
    nodes = np.append((roots[:-1] + 1) / 2, 1.0)
    return nodes, integration_matrix(nodes)


def radau_rule(edges: Float[Array, " edges"]) -> tuple[Float[Array, "panels n"], Float[Array, "panels n"]]:
    """Nodes and quadrature weights between neighbouring `edges`. Each panel's last node is its right edge."""
    nodes, integrate = _radau()
    widths = jnp.diff(edges)[:, None]
    return edges[:-1, None] + widths * nodes, widths * integrate[-1]


def collocate(
    a: Array, k: Array, forcing: Float[Array, "panels n"], edges: Float[Array, " edges"]
) -> tuple[Float[Array, "panels n"], Float[Array, "panels n"]]:
    """y and its integral at the nodes of `radau_rule(edges)`, given f there. Both are +inf once y has blown up."""
    nodes, integrate = _radau()
    widths = jnp.diff(edges)[:, None]
    rest = _resting_value(*jax.lax.stop_gradient((a, k, forcing[:, -1:], widths)))
    drive = forcing + rest * (a * rest - k)

    # P = ∫p, for the two starts (p, w) = (1, 0) and (0, 1), from P' + (k - 2ar) P + a ∫(drive P) = p(0) + w(0) ∫drive.
    derive = np.linalg.inv(integrate)
    scale = widths[..., None]
    system = derive + scale * ((k - 2 * a * rest)[..., None] * np.eye(_ORDER) + a * scale * integrate * drive[:, None])
    starts = jnp.stack([jnp.ones_like(drive), widths * (drive @ integrate.T)], axis=-1)
    mean = jnp.linalg.solve(system, starts)
    area, slope = scale * mean, derive @ mean

    def join(y: Array, panel: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        r, area, slope = panel
        return r + ((y - r) * slope[0] + slope[1]) / (1 - a * ((y - r) * area[0] + area[1])), y - r

    _, gap = jax.lax.scan(join, jnp.zeros(()), (rest[:, 0], area[:, -1], slope[:, -1]))
    area, slope = (gap[:, None] * part[..., 0] + part[..., 1] for part in (area, slope))
    blown = jnp.cumsum(~(a * area < 1).ravel()).reshape(area.shape) > 0
    area = jnp.where(blown, 0.0, area)
    within = rest * widths * nodes + area * _log1p_ratio(-a * area)
    before = jnp.cumsum(within[:, -1:], axis=0) - within[:, -1:]
    return jnp.where(blown, jnp.inf, rest + slope / (1 - a * area)), jnp.where(blown, jnp.inf, before + within)


def _resting_value(a: Array, k: Array, f: Array, width: Array) -> Array:
    """The stable root of a y² - k y + f, or zero on a panel too short for y to approach it."""
    root = jnp.sqrt(k**2 - 4 * a * f)
    return jnp.where(root * width > 1, jnp.where(k > 0, 2 * f / (k + root), (k - root) / (2 * a)), 0.0)


def _log1p_ratio(x: Array) -> Array:
    tiny = jnp.abs(x) < 1e-4
    safe = jnp.where(tiny, 1.0, x)
    return jnp.where(tiny, horner([1, -1 / 2, 1 / 3, -1 / 4], x), jnp.log1p(safe) / safe)

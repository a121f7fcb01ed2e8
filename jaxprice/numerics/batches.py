"""Letting the members of a `vmap` agree on a choice."""

from typing import Any

import jax
from jax.custom_batching import custom_vmap


@custom_vmap
def batch_maximum(tree: Any) -> Any:
    """The identity, but under `vmap` the maximum over the batch.

    So a batch shares its nodes: work that depends on parameters alone stays unbatched when only the state varies, and
    `cond` still skips what no member needs.
    """
    return tree


@batch_maximum.def_vmap
def _(size: int, batched: list[Any], tree: Any) -> tuple[Any, Any]:
    reduced = jax.tree.map(lambda leaf, has_axis: leaf.max(axis=0) if has_axis else leaf, tree, batched[0])
    return batch_maximum(reduced), jax.tree.map(lambda _: False, reduced)

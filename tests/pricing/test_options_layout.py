import jax
import numpy as np
import pytest

from jaxprice.pricing.options_layout import arrange

RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("maturity", "shape"),
    [
        (np.array(1.0), ()),
        (np.array([2.0, 1.0, 3.0]), (5, 3)),
        (np.array([[2.0], [1.0]]), (3, 2, 4)),
        (RANDOM.choice([0.1, 0.5, 2.0], 100), (100,)),
        (np.append(np.ones(5000), RANDOM.random(300)), (5300,)),
    ],
)
def test_every_option_sits_in_a_row_of_its_own_maturity(maturity, shape):
    strike = RANDOM.random(shape)

    def through_table(maturity):
        layout = arrange(maturity, shape)
        table = layout.gather(strike) + 10 * layout.maturity[:, None]
        assert table.size <= 12 * strike.size
        return layout.scatter(table)

    np.testing.assert_allclose(through_table(maturity), strike + 10 * maturity)
    np.testing.assert_allclose(jax.jit(through_table)(maturity), strike + 10 * maturity)


def test_chains_of_similar_size_share_a_table_with_one_row_a_maturity():
    tables = [arrange(np.repeat(np.arange(rows) + 1.0, each), (rows * each,)) for rows, each in [(7, 41), (8, 45)]]
    assert [table.source.shape for table in tables] == [(8, 48), (8, 48)]

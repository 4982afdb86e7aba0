"""Random small models follow Radau, and change only as they should when their problem does."""

import pytest
from random_draws import CHECKS, Draw
from random_models import Structure

DRAWS = [(seed, number) for seed in range(2, 6) for number in range(len(CHECKS))]
# A field that grows in one cell by its reactions, and eats the source of what it follows.
DRAWS += [(7, 0)]


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "number"), DRAWS)
def test_a_random_model_is_right(seed, number):
    draw = Draw(Structure(seed), number)
    verdict = draw.verdict()
    assert verdict.word == "right", (verdict, draw.structure.equations(), draw.settings)

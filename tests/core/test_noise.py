import math

import numpy as np
import pytest
from scipy import stats

from spdelib.core import noise


def test_the_stream_is_box_muller_on_the_raw_bits_of_a_seed_sequence_child():
    words = np.random.SFC64(np.random.SeedSequence(7).spawn(3)[2]).random_raw(2).tolist()
    first, second = noise.Normals((1, 2)).draw(noise.bits(7, 2))
    for k in range(2):
        radius = math.sqrt(-2 * math.log(((words[0] >> 32 * k) % 2**32 + 0.5) / 2**32))
        angle = 2 * math.pi * ((words[1] >> 32 * k) % 2**32) / 2**32
        expected = (radius * math.cos(angle), radius * math.sin(angle))
        assert (first[0, k], second[0, k]) == pytest.approx(expected, abs=1e-5)


def test_the_numbers_are_normal_and_uncorrelated():
    z = np.array(noise.Normals((50, 100), 200).draw(noise.bits(0)), float)
    assert (
        stats.kstest(z.ravel(), "norm").pvalue
        > 1e-5
        > stats.kstest(1.02 * z.ravel(), "norm").pvalue
    )
    assert abs((z**4).mean() - 3) < 5 * math.sqrt(96 / z.size)
    for axis in range(3):
        assert abs((z * np.roll(z, 1, axis)).mean()) < 5 / math.sqrt(z.size)


def test_the_stream_does_not_depend_on_the_chunk_or_the_active_modes():
    whole = np.array(noise.Normals((5, 3), 4).draw(noise.bits(1)))
    generator, normals = noise.bits(1), noise.Normals((5, 3), 2, active=2)
    parts = np.concatenate([np.array(normals.draw(generator)) for _ in range(2)])
    np.testing.assert_allclose(parts, whole[:, :2], atol=1e-6)

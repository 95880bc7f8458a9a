"""The simulator's own Gaussian numbers are NumPy's."""

import numpy as np

from streamsense_sim.ziggurat import ZigguratNormals


def test_the_values_are_numpys_bit_for_bit_however_they_are_drawn():
    plain = np.random.default_rng(5)
    ours = ZigguratNormals(np.random.default_rng(5))
    for count in [0, 1, 2, 77, 2_000_001, *range(300)]:
        expected = plain.standard_normal(count, np.float32)
        assert ours.draw(count).tobytes() == expected.tobytes()


def test_a_value_that_runs_out_of_words_is_finished_with_the_next(monkeypatch):
    whole = ZigguratNormals._add_words
    monkeypatch.setattr(ZigguratNormals, "_add_words", lambda self, count: whole(self, 2))
    expected = np.random.default_rng(6).standard_normal(30_000, np.float32)
    assert (abs(expected) > 3.66).any()  # in the tail, which takes the most words

    assert ZigguratNormals(np.random.default_rng(6)).draw(30_000).tobytes() == expected.tobytes()

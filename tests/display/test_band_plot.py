import numpy as np
import pandas as pd
import pytest

import spdelib as sp

TABLE = pd.DataFrame({"x": 0.5, "y": [0.3, 0.1, 0.2], "value": [3.0, 1, 2], "stderr": 0.25})


def test_the_band_is_two_standard_errors_about_the_column_that_varies():
    ax = sp.plot_band(TABLE, label="$5 to _$6", color="red")
    assert ax.lines[0].get_xydata().tolist() == [[0.1, 1], [0.2, 2], [0.3, 3]]
    assert set(ax.collections[0].get_paths()[0].vertices[:, 1]) == {0.5, 1.5, 2.5, 3.5}
    assert ax.get_xlabel() == "$y$" and ax.lines[0].get_color() == "red"
    assert ax.get_legend().get_texts()[0].get_text() == r"\$5 to _\$6"


def test_a_spectrum_has_logarithmic_axes_and_an_exact_one_no_band():
    ax = sp.plot_band(sp.exact.measure(sp.Problem()).spectrum(8))
    assert (ax.get_xscale(), ax.get_yscale(), ax.get_ylabel()) == ("log", "log", "variance")
    assert not ax.collections


def test_what_cannot_be_drawn_is_refused_or_warned_of():
    with pytest.raises(TypeError, match="columns value and stderr"):
        sp.plot_band(TABLE.drop(columns="stderr"))
    with pytest.raises(ValueError, match="Select the rows of one curve"):
        sp.plot_band(pd.concat([TABLE, TABLE]))
    with pytest.warns(UserWarning, match="infinite error bar"):
        sp.plot_band(TABLE.assign(stderr=[1, np.inf, 1]))


def test_a_colour_may_be_an_array_from_a_colour_map():
    ax = None
    for shade in ([0.1, 0.5, 0.2, 1], [0.3, 0.6, 0.4, 1]):
        ax = sp.plot_band(TABLE, ax=ax, color=np.array(shade))
    assert [line.get_color()[0] for line in ax.lines] == [0.1, 0.3]

import pytest

import napari_hyperdeconv as hd
from napari_hyperdeconv.plugin.qt.controls import Numbers


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("", None),
        ("2e-9", 2e-9),
        ("65535", 65535),
        ("0.3,0.13, 0.13", [0.3, 0.13, 0.13]),
        ("3 × 2", [3, 2]),
        ("auto off", [None, False]),
    ],
)
def test_numbers_are_read_as_typed(qtbot, text, value):
    box = Numbers("Level", "")
    box.value = text
    assert box.get() == value


@pytest.mark.parametrize("text", ["0,5", "1,000", "ten", "1/0", "nan"])
def test_a_number_that_is_unclear_is_refused(qtbot, text):
    box = Numbers("Level", "")
    box.value = text
    with pytest.raises(hd.DeconvolutionError, match=r"Level: .* is not a number"):
        box.get()

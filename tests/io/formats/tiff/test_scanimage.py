import numpy as np
import pytest
import tifffile

from napari_hyperdeconv import DeconvolutionWarning, io


def write_pages(path, count, settings):
    """Each page holds its own number."""
    old = settings.startswith("acq")
    text = "\n".join(("state." if old else "SI.") + line for line in settings.split())
    with tifffile.TiffWriter(path, bigtiff=not old) as file:
        for number in range(count):
            notes = {"description": text} if old else {"software": text}
            file.write(np.full((4, 6), number, "int16"), metadata=None, **notes)
    return path


FAST = (
    "hChannels.channelSave=[1;3] hFastZ.enable=true hStackManager.numSlices=2 "
    "hStackManager.framesPerSlice=1 hFastZ.numDiscardFlybackFrames=1"
)


@pytest.mark.parametrize(
    ("settings", "count", "axes", "pages"),
    [
        ("acq.numberOfZSlices=1 acq.numberOfFrames=3", 3, "T", [0, 1, 2]),
        ("acq.numberOfZSlices=3 acq.numberOfFrames=4 acq.numAvgFramesSave=4", 3, "Z", [0, 1, 2]),
        (
            "acq.numberOfZSlices=1 acq.savingChannel1=1 acq.savingChannel2=1",
            4,
            "TC",
            [[0, 1], [2, 3]],
        ),
        ("acq.numberOfZSlices=9 acq.numberOfFrames=2", 4, "ZT", [[0, 1], [2, 3]]),
        (
            "hChannels.channelSave=1 hStackManager.numSlices=1 hStackManager.framesPerSlice=2",
            4,
            "T",
            [0, 1, 2, 3],
        ),
        (
            "hStackManager.enable=false hStackManager.numSlices=3 hStackManager.framesPerSlice=1",
            3,
            "T",
            [0, 1, 2],
        ),
        ("hStackManager.numSlices=1 hStackManager.framesPerSlice=Inf", 3, "T", [0, 1, 2]),
        (FAST, 12, "TZC", [[[0, 1], [2, 3]], [[6, 7], [8, 9]]]),
    ],
)
def test_pages_go_to_their_axes(tmp_path, settings, count, axes, pages):
    image = io.read(write_pages(tmp_path / "a.tif", count, settings))
    assert (image.axes, image.axes_guessed) == (axes + "YX", False)
    np.testing.assert_array_equal(image.data[..., 0, 0], pages)


def test_an_unfinished_volume_is_mentioned(tmp_path):
    with pytest.warns(DeconvolutionWarning, match="last 2 of 14 pages"):
        assert io.read(write_pages(tmp_path / "a.tif", 14, FAST)).shape == (2, 2, 2, 4, 6)


def test_voxel_size_and_time_step(tmp_path):
    settings = (
        f"{FAST} hStackManager.stackZStepSize=-5 hRoiManager.scanVolumeRate=4 "
        "hRoiManager.imagingFovUm=[-3,-4;3,-4;3,4;-3,4]"
    )
    image = io.read(write_pages(tmp_path / "a.tif", 12, settings))
    assert (image.spacing, image.time_step) == ((5, 2, 1), 0.25)
    assert image.channel_names == ("Channel 1", "Channel 3")

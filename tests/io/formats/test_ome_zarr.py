import numpy as np
import pytest
import zarr

from napari_hyperdeconv import io


@pytest.mark.parametrize("version", [2, 3])
def test_ome_zarr(tmp_path, pixels, version):
    stack = pixels(1, 2, 5, 8, 9)
    group = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=version)
    well = group.create_group("0")
    well.create_array("s0", data=stack)
    kinds = zip("tczyx", ("time", "channel", "space", "space", "space"), strict=True)
    multiscale = {
        "axes": [
            {"name": n, "type": t, **({"unit": "nanometer"} if t == "space" else {})}
            for n, t in kinds
        ],
        "datasets": [
            {
                "path": "s0",
                "coordinateTransformations": [{"type": "scale", "scale": [1, 1, 3, 1, 1]}],
            }
        ],
        "coordinateTransformations": [{"type": "scale", "scale": [1, 1, 100, 100, 100]}],
    }
    notes = {"multiscales": [multiscale], "omero": {"channels": [{"label": "a"}, {"label": "b"}]}}
    well.attrs.update(notes if version == 2 else {"ome": {"version": "0.5", **notes}})
    image = io.read(tmp_path / "a.zarr")
    assert (image.axes, image.spacing, image.channel_names) == ("CZYX", (0.3, 0.1, 0.1), ("a", "b"))
    np.testing.assert_array_equal(image.data, stack[0])


def test_ome_zarr_by_a_validator(tmp_path, pixels):
    import yaozarrs

    path, data = tmp_path / "a.ome.zarr", pixels(2, 2, 601, 40)
    io.write(
        path, data, axes="ZCYX", spacing=(0.3, 0.2, 0.1), zeta=data / 200, report={"limit": np.inf}
    )
    yaozarrs.validate_zarr_store(path)
    yaozarrs.validate_zarr_store(path / "zeta")
    group = zarr.open_group(path, mode="r")
    (multiscale,) = group.attrs["ome"]["multiscales"]
    assert [axis["name"] for axis in multiscale["axes"]] == list("czyx")
    assert [group[d["path"]].shape[-2:] for d in multiscale["datasets"]] == [
        (601, 40),
        (301, 20),
        (151, 10),
    ]
    scale, shift = multiscale["datasets"][1]["coordinateTransformations"]
    assert (scale["scale"], shift["translation"]) == ([1, 0.3, 0.4, 0.2], [0, 0, 0.1, 0.05])
    means = data.swapaxes(0, 1)[:, :, :600].reshape(2, 2, 300, 2, 20, 2).mean(axis=(3, 5))
    np.testing.assert_allclose(group["1"][:, :, :300], means, rtol=1e-6)
    assert "Infinity," not in (path / "zarr.json").read_text()


def write_plate(path, name):
    root = zarr.open_group(path, mode="w", zarr_format=2)
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [1, 1]}]}
    axes = [{"name": a, "type": "space"} for a in "yx"]
    for row, column in (("A", "1"), ("B", "7"), ("B", "10")):
        field = root.require_group(row).require_group(column).require_group("0")
        field.create_array("0", data=np.full((8, 8), int(column), "u1"))
        own = name.format(column)
        field.attrs["multiscales"] = [{"name": own, "axes": axes, "datasets": [level]}]
    return path


@pytest.mark.parametrize(
    ("own", "name", "formerly"),
    [("image", "B/7/0", "image (2)"), ("f{}", "B/7/0 f7", "f7"), ("", "B/7/0", 1)],
)
def test_a_plates_images_are_named_after_their_wells(tmp_path, own, name, formerly):
    plate = write_plate(tmp_path / "plate.zarr", own)
    assert io.list_images(plate)[1] == name
    for choice in (name, formerly):
        np.testing.assert_array_equal(io.read(plate, choice).data, 7)


def test_litter_in_a_store_changes_nothing(tmp_path, drop_litter):
    plate = write_plate(tmp_path / "plate.zarr", "image")
    io.write(tmp_path / "r.zarr", np.ones((8, 9)), axes="YX", residual=np.ones((8, 9)))
    before = io.list_images(plate), io.list_images(tmp_path / "r.zarr")
    drop_litter(tmp_path)
    zarr.create_array(plate / "__MACOSX", shape=(4, 4), dtype="u1")
    assert (io.list_images(plate), io.list_images(tmp_path / "r.zarr")) == before
    np.testing.assert_array_equal(io.read_result(tmp_path / "r.zarr").residual, 1)

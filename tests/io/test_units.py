import pytest

from napari_hyperdeconv.io.units import deconvolution_in, stated_optics


@pytest.mark.parametrize(
    ("words", "modality"),
    [
        ("fluorescence camera TIRF widefield", "tirf"),
        ("TotalInternalReflection", "tirf"),
        ("fluorescence camera spinningDiskConfocal widefield", "spinning-disc"),
        ("camera SIM widefield", "sim"),
        ("laserScanConfocal multiphoton", "two-photon"),
        ("confocal STED", "sted"),
        ("WideField, simultaneous and nested", "widefield"),
        ("Other", None),
    ],
)
def test_the_least_ordinary_mode_wins(words, modality):
    assert stated_optics(mode=words).modality == modality


@pytest.mark.parametrize(
    "text", ["cell - Deconvolved", "Series001_Lng", "a_R3D_D3D", "a_cmle_ch00"]
)
def test_words_for_a_deconvolution(text):
    assert text in deconvolution_in(None, text)


@pytest.mark.parametrize(
    "text",
    [
        "not deconvolved",
        "undeconvolved",
        "to be deconvolved",
        "Deconvolved: no",
        "for deconvolution",
        "a_R3D",
    ],
)
def test_words_that_only_sound_like_it(text):
    assert deconvolution_in(text) is None

from napari_hyperdeconv.plugin.wording import by_channel_name


def test_a_warning_shows_once_with_the_names_of_its_channels():
    warnings = [
        "Channel 0: The PSF seems too wide.",
        "Channel 1: 3% of the pixels are saturated.",
        "Channel 1: The PSF seems too wide.",
        "The PSF of channel 0 is uncertain.",
        "The PSF of channel 1 is uncertain.",
        "Channel 1 has no usable pixel.",
        "Channel 5: Not one of these.",
    ]
    assert by_channel_name(warnings, ["GFP", "RFP"]) == [
        "GFP, RFP: The PSF seems too wide.",
        "RFP: 3% of the pixels are saturated.",
        "GFP, RFP: The PSF is uncertain.",
        "Channel “RFP” has no usable pixel.",
        "Channel 5: Not one of these.",
    ]

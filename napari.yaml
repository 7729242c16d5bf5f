name: napari-hyperdeconv
display_name: HyperDeconv
contributions: {}

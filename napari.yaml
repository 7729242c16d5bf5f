name: napari-hyperdeconv
display_name: HyperDeconv
visibility: public
categories: [Image Processing, IO, Simulation, Dataset]
contributions:
  commands:
    - id: napari-hyperdeconv.deconvolve
      title: Deconvolve
      python_name: napari_hyperdeconv.plugin.deconvolve.widget:DeconvolveWidget
    - id: napari-hyperdeconv.make_psf
      title: Make a PSF
      python_name: napari_hyperdeconv.plugin.psf.widget:PSFWidget
    - id: napari-hyperdeconv.inspect
      title: Inspect a result
      python_name: napari_hyperdeconv.plugin.inspect.widget:InspectWidget
    - id: napari-hyperdeconv.batch
      title: Deconvolve a folder
      python_name: napari_hyperdeconv.plugin.batch.widget:BatchWidget
    - id: napari-hyperdeconv.read
      title: Open an image, a PSF or a saved result
      python_name: napari_hyperdeconv.plugin.reader:get_reader
    - id: napari-hyperdeconv.write_ome_tiff
      title: Save as OME-TIFF
      python_name: napari_hyperdeconv.plugin.writer:write_ome_tiff
    - id: napari-hyperdeconv.write_ome_zarr
      title: Save as OME-Zarr
      python_name: napari_hyperdeconv.plugin.writer:write_ome_zarr
    - id: napari-hyperdeconv.write_fits
      title: Save as FITS
      python_name: napari_hyperdeconv.plugin.writer:write_fits
    - id: napari-hyperdeconv.write_imagej
      title: Save as ImageJ TIFF
      python_name: napari_hyperdeconv.plugin.writer:write_imagej
    - id: napari-hyperdeconv.sample_fluorescence
      title: Open a fluorescence stack with its PSF
      python_name: napari_hyperdeconv.plugin.sample_data:fluorescence
    - id: napari-hyperdeconv.sample_stars
      title: Open a star field with its PSF
      python_name: napari_hyperdeconv.plugin.sample_data:stars
    - id: napari-hyperdeconv.sample_photograph
      title: Open a shaken photograph with its PSF
      python_name: napari_hyperdeconv.plugin.sample_data:photograph
    - id: napari-hyperdeconv.sample_blind
      title: Open a shaken photograph without its PSF
      python_name: napari_hyperdeconv.plugin.sample_data:photograph_without_psf

  widgets:
    - command: napari-hyperdeconv.deconvolve
      display_name: Deconvolve
    - command: napari-hyperdeconv.make_psf
      display_name: Make a PSF
    - command: napari-hyperdeconv.inspect
      display_name: Inspect
    - command: napari-hyperdeconv.batch
      display_name: Batch

  menus:
    napari/layers/filter:
      - command: napari-hyperdeconv.deconvolve
    napari/layers/measure:
      - command: napari-hyperdeconv.inspect

  # napari asks which reader to use for every pattern that two of them claim. PNG, JPEG and .npy
  # hold no calibration, so they are left to the built-in one. It saves points and shapes as CSV, so
  # a CSV is ours only where its name says that it is a PSF.
  readers:
    - command: napari-hyperdeconv.read
      accepts_directories: true
      filename_patterns:
        ["*.ome.tif", "*.ome.tiff", "*.tif", "*.tiff", "*.btf", "*.tf8", "*.lsm", "*.zarr",
         "*.nd2", "*.czi", "*.lif", "*.dv", "*.r3d", "*.mrc",
         "*.fits", "*.fit", "*.fts", "*.fits.gz", "*.fz", "*.mat", "*.npz", "*.txt",
         "*psf*.csv", "*kernel*.csv"]

  writers:
    - command: napari-hyperdeconv.write_ome_tiff
      display_name: OME-TIFF
      layer_types: ["image+"]
      filename_extensions: [".ome.tif", ".ome.tiff"]
    - command: napari-hyperdeconv.write_ome_zarr
      display_name: OME-Zarr
      layer_types: ["image+"]
      filename_extensions: [".ome.zarr"]
    - command: napari-hyperdeconv.write_fits
      display_name: FITS
      layer_types: ["image+"]
      filename_extensions: [".fits"]
    - command: napari-hyperdeconv.write_imagej
      display_name: ImageJ TIFF
      layer_types: ["image"]
      filename_extensions: [".ij.tif"]

  sample_data:
    - command: napari-hyperdeconv.sample_fluorescence
      key: fluorescence
      display_name: Fluorescence stack (3D)
    - command: napari-hyperdeconv.sample_stars
      key: stars
      display_name: Star field
    - command: napari-hyperdeconv.sample_photograph
      key: photograph
      display_name: Shaken photograph (colour)
    - command: napari-hyperdeconv.sample_blind
      key: blind
      display_name: Unknown shake (no PSF)

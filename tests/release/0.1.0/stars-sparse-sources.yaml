# A napari-hyperdeconv recipe. Delete an entry to have it chosen from each image.
format_version: 1
psf: inputs/stars.psf.npy
strength: 1.0
axes: YX
boundary: free
saturation: [null]
background: [null]
data_range: [2281.320281982422]
no_data: [null]
hot_pixels: [null]
method:
- name: sparse-sources
  data_weight: 429.0374945008186
  exponent: 1.0
  background_model: smooth
  background_scale: 18.18724397717796
  background_level: null
  tolerance: 0.003
  min_iterations: 100
  max_iterations: 1000
noise:
- read_noise: 0.0
  gain: 0.2538273346691234
  dark_level: 0.0
  sigma: 12.243478058239033
  effective_sigma: 12.243478058239033
  psf_error: 0.0

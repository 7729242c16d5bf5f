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
- name: hyper-laplacian
  data_weight: 23749.025142391005
  alpha: 0.6666666666666666
  curvature_weight: 0.0
  pixel_step: table
  first_penalty: 1.0
  penalty_growth: 2.8284271247461903
  penalty_limit: 256.0
  inner_iterations: 1
noise:
- read_noise: 0.0
  gain: 0.2538273346691234
  dark_level: 0.0
  sigma: 12.243478058239033
  effective_sigma: 12.243478058239033
  psf_error: 0.0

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
- name: hybrid-tv
  data_weight: 44799.385067404466
  slope_exponent: 0.55
  curvature_exponent: 0.55
  contrast: 2500.0
  lower: 0.0
  upper: 2352374124.454716
  hessian_sigma: 1.0
  window: 5
  variance_range: 4.7076616287231445
  softening: 0.1
  penalty: 100.0
  box_penalty: 50.0
  multiplier_step: 1.618
  symmetric: false
  tolerance: 0.001
  min_iterations: 150
  max_iterations: 500
noise:
- read_noise: 0.0
  gain: 0.2538273346691234
  dark_level: 0.0
  sigma: 12.243478058239033
  effective_sigma: 12.243478058239033
  psf_error: 0.0

# A napari-hyperdeconv recipe. Delete an entry to have it chosen from each image.
format_version: 1
psf: inputs/photograph.psf.npy
strength: 1.0
axes: YXC
boundary: free
saturation: [null, null, null]
background: [null, null, null]
data_range: [148.0, 148.0, 148.0]
no_data: [null, null, null]
hot_pixels: [null, null, null]
method:
- name: total-variation
  data_weight: 491.2110300816365
  couple_channels: true
  edge_weighting: 0.0
  higher_order: false
  admm_iterations: 0
  mean_weight: 0.0
  symmetric: false
  first_penalty: 1.0
  last_penalty: 128.0
  tolerance: 0.05
  min_iterations: 3
  max_iterations: 200
- name: total-variation
  data_weight: 491.2110300816365
  couple_channels: true
  edge_weighting: 0.0
  higher_order: false
  admm_iterations: 0
  mean_weight: 0.0
  symmetric: false
  first_penalty: 1.0
  last_penalty: 128.0
  tolerance: 0.05
  min_iterations: 3
  max_iterations: 200
- name: total-variation
  data_weight: 491.2110300816365
  couple_channels: true
  edge_weighting: 0.0
  higher_order: false
  admm_iterations: 0
  mean_weight: 0.0
  symmetric: false
  first_penalty: 1.0
  last_penalty: 128.0
  tolerance: 0.05
  min_iterations: 3
  max_iterations: 200
noise:
- read_noise: 1.557622468632877
  gain: 0.0
  dark_level: 0.0
  sigma: 1.5576224686328768
  effective_sigma: 1.5576224686328768
  psf_error: 0.0
- read_noise: 1.557622468632877
  gain: 0.0
  dark_level: 0.0
  sigma: 1.5576224686328768
  effective_sigma: 1.5576224686328768
  psf_error: 0.0
- read_noise: 1.557622468632877
  gain: 0.0
  dark_level: 0.0
  sigma: 1.5576224686328768
  effective_sigma: 1.5576224686328768
  psf_error: 0.0

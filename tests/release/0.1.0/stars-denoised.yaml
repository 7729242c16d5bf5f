# A napari-hyperdeconv recipe. Delete an entry to have it chosen from each image.
format_version: 1
psf: none
strength: 1.0
axes: YX
boundary: free
saturation: [null]
background: [null]
data_range: [2281.320281982422]
no_data: [null]
hot_pixels: [null]
method:
- name: auto
  noise_model: poisson
  gain: 0.2597816700312032
  dark_level: 0.0
  read_noise: 0.0
  positive: true
  data_weight: 844.2851981369157
  balance: 0.05
  edge_balance: 0.4
  edge_curvature: 9.8647662867197
  exponent: 1.7
  softness: 0.2
  adaptation: 1.3
  iterations: 20
  noise_level: 12.388316191766506
  sky_level: 132.19729951413348
  mean_level: 590.7667698369575
noise:
- read_noise: 0.0
  gain: 0.2597816700312032
  dark_level: 0.0
  sigma: 12.388316191766506
  effective_sigma: 12.388316191766506
  psf_error: 0.0

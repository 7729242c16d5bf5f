# A napari-hyperdeconv recipe. Delete an entry to have it chosen from each image.
format_version: 1
psf: inputs/stars.psf.npy
mask: inputs/mask.npy
strength: 2.0
axes: YX
boundary: free
saturation: [null]
background: [50.0]
data_range: [2281.320281982422]
no_data: [null]
hot_pixels: [null]
method:
- name: auto
  noise_model: gaussian
  gain: 0.0
  dark_level: 50.0
  read_noise: 11.849435011015636
  positive: true
  data_weight: 47747.176879347564
  balance: 0.16
  edge_balance: 0.509
  edge_curvature: 44.977199627457075
  exponent: 1.638
  softness: 0.71
  adaptation: 1.423
  iterations: 86
  noise_level: 14.267552721625691
  sky_level: 580.4437149989233
  mean_level: 580.4437149989233
noise:
- read_noise: 11.849435011015636
  gain: 0.0
  dark_level: 50.0
  sigma: 11.849435011015636
  effective_sigma: 14.267552721625691
  psf_error: 0.0

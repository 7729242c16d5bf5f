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
- name: auto
  noise_model: poisson
  gain: 0.2538273346691234
  dark_level: 0.0
  read_noise: 0.0
  positive: true
  data_weight: 77186.21516410545
  balance: 0.183
  edge_balance: 0.541
  edge_curvature: 91.0158918987503
  exponent: 1.695
  softness: 0.625
  adaptation: 1.573
  iterations: 86
  noise_level: 12.243478058239033
  sky_level: 134.3334859242371
  mean_level: 590.5697869695017
noise:
- read_noise: 0.0
  gain: 0.2538273346691234
  dark_level: 0.0
  sigma: 12.243478058239033
  effective_sigma: 12.243478058239033
  psf_error: 0.0

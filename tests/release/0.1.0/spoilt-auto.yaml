# A napari-hyperdeconv recipe. Delete an entry to have it chosen from each image.
format_version: 1
psf: inputs/stars.psf.npy
strength: 1.0
axes: YX
boundary: free
saturation: [1885.0]
background: [null]
data_range: [1814.0]
no_data: [null]
hot_pixels: [null]
method:
- name: auto
  noise_model: poisson
  gain: 0.30425982930965045
  dark_level: 0.0
  read_noise: 0.0
  positive: true
  data_weight: 333337.09431848803
  balance: 0.157
  edge_balance: 0.505
  edge_curvature: 101.57416759903819
  exponent: 1.773
  softness: 0.721
  adaptation: 1.567
  iterations: 120
  noise_level: 12.80728586901178
  sky_level: 134.3501026748701
  mean_level: 539.1003199559945
noise:
- read_noise: 0.0
  gain: 0.30425982930965045
  dark_level: 0.0
  sigma: 12.80728586901178
  effective_sigma: 12.80728586901178
  psf_error: 0.0

# A napari-hyperdeconv recipe. Delete an entry to have it chosen from each image.
format_version: 1
psf: inputs/photograph.psf.npy
strength: 1.0
axes: YXC
boundary: free
saturation: [null, null, null]
background: [null, null, null]
data_range: [142.0, 113.0, 83.0]
no_data: [null, null, null]
hot_pixels: [null, null, null]
method:
- name: auto
  noise_model: gaussian
  gain: 0.0
  dark_level: 0.0
  read_noise: 1.4822857490555401
  positive: true
  data_weight: 759.5119369390602
  balance: 0.42
  edge_balance: 0.72
  edge_curvature: 5.981653775066359
  exponent: 0.6
  softness: 0.3
  adaptation: 0.0
  iterations: 40
  noise_level: 1.4822857490555406
  sky_level: 23.59324265579889
  mean_level: 83.80515901832881
- name: auto
  noise_model: gaussian
  gain: 0.0
  dark_level: 0.0
  read_noise: 1.506924318499962
  positive: true
  data_weight: 540.4489666584509
  balance: 0.42
  edge_balance: 0.72
  edge_curvature: 4.500762027222012
  exponent: 0.6
  softness: 0.3
  adaptation: 0.0
  iterations: 40
  noise_level: 1.5069243184999621
  sky_level: 21.724911896451825
  mean_level: 67.89784581208032
- name: auto
  noise_model: gaussian
  gain: 0.0
  dark_level: 0.0
  read_noise: 1.603181500801075
  positive: true
  data_weight: 346.99729448502427
  balance: 0.42
  edge_balance: 0.72
  edge_curvature: 2.9226996742087814
  exponent: 0.6
  softness: 0.3
  adaptation: 0.0
  iterations: 40
  noise_level: 1.603181500801075
  sky_level: 13.317718970264202
  mean_level: 36.699755212892434
noise:
- read_noise: 1.4822857490555401
  gain: 0.0
  dark_level: 0.0
  sigma: 1.4822857490555406
  effective_sigma: 1.4822857490555406
  psf_error: 0.0
- read_noise: 1.506924318499962
  gain: 0.0
  dark_level: 0.0
  sigma: 1.5069243184999621
  effective_sigma: 1.5069243184999621
  psf_error: 0.0
- read_noise: 1.603181500801075
  gain: 0.0
  dark_level: 0.0
  sigma: 1.603181500801075
  effective_sigma: 1.603181500801075
  psf_error: 0.0

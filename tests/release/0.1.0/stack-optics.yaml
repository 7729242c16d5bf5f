# A napari-hyperdeconv recipe. Delete an entry to have it chosen from each image.
format_version: 1
psf: auto
strength: 1.0
boundary: free
saturation: [null]
background: [null]
data_range: [451.0]
no_data: [null]
hot_pixels: [null]
method:
- name: auto
  noise_model: poisson
  gain: 1.3103870217338407
  dark_level: 123.49070675507762
  read_noise: 0.0
  positive: true
  data_weight: 35972.59942794593
  balance: 0.08
  edge_balance: 0.4
  edge_curvature: 39.155227440758146
  exponent: 1.5
  softness: 3.0
  adaptation: 1.55
  iterations: 54
  noise_level: 16.57215252604062
  sky_level: 288.2855568576133
  mean_level: 333.0747722191641
noise:
- read_noise: 0.0
  gain: 1.3103870217338407
  dark_level: 123.49070675507762
  sigma: 16.57215252604062
  effective_sigma: 16.57215252604062
  psf_error: 0.0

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
- name: adaptive-tv
  noise_level: 12.243478058239033
  discrepancy: 0.8812223178070926
  data_weight: null
  tolerance: 0.0005
  max_iterations: 400
noise:
- read_noise: 0.0
  gain: 0.2538273346691234
  dark_level: 0.0
  sigma: 12.243478058239033
  effective_sigma: 12.243478058239033
  psf_error: 0.0

# A napari-hyperdeconv recipe. Delete an entry to have it chosen from each image.
format_version: 1
psf: auto
optics:
  sample_index: 1.38
  depth: 4.0
strength: 1.0
boundary: free
saturation: [null]
background: [null]
data_range: [451.0]
no_data: [null]
hot_pixels: [null]
method:
- name: wiener
  data_weight: 38632.829886662876
  order: 2
  tolerance: 0.0003
  max_iterations: 300
noise:
- read_noise: 0.0
  gain: 1.3695079367673788
  dark_level: 123.49070675507762
  sigma: 16.941872419335485
  effective_sigma: 16.941872419335485
  psf_error: 0.0

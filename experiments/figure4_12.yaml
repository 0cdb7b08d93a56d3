title: "Cavity: streamlines at noise 0.1"
draw: cavity_streamlines
experiment: cavity
runs:
  - {noise: 0.1}

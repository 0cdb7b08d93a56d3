title: "Cavity: vx at noise 0.1"
draw: cavity_component
experiment: cavity
field: vx
runs:
  - {noise: 0.1}

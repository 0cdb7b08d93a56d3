title: "Cavity: vy at noise 0.1"
draw: cavity_component
experiment: cavity
field: vy
runs:
  - {noise: 0.1}

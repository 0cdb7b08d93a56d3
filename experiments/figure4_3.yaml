title: "Solutions of the diffusion problem"
draw: solutions
experiment: diffusion
parameters: [[0.44, 0.54, 0.10], [0.53, 0.43, 0.07], [0.46, 0.60, 0.06]]

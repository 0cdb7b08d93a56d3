title: "Morlet wavelets"
draw: wavelets
experiment: morlet
parameters: [[2.0, 2], [30.0, 5]]

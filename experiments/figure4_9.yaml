title: "A training snapshot of the cavity"
draw: cavity_example
experiment: cavity
training_rows: [2]

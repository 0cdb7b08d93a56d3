# The keys follow the flags of `cvae-gprr fit`. Three more need a plus:
# +data.columns=[x,u] +data.words=grade +data.fill_down=true
name: file
file: null  # A table or an archive. Without one, the three lists below hold files.
parameters: []
coordinates: []
values: []
groups: null  # Labels the runs that stay on one side of every split.
fidelity: null  # A number for each run. The greatest is predicted and tested.
inputs: null  # Curves or fields that drive each run.
input_coordinates: null
files: null
axes: null
stacked: null
encoding: null
decimal: null
missing: null
test_fraction: 0.2  # Of the runs, drawn by the seed and scored as they are, noise and all.

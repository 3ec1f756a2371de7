# An unrolled convolutional sparse-coding network.
# The values are the defaults. null: chosen from the task and the preset.
format: 1
method: cascade
passes: null         # flips in the self-ensemble: 1, and 8 for `best`; each takes as long
rounds: null         # to deblur: 16, or 10 over 4 megapixels; 4 for `fast`, 32 for `best`
# For learning:
steps: null          # of shrinkage, at full and half size in turn: 9
atoms: null          # in each step: 64
iterations: null     # for grey, and again for colour: 1000, about a minute; or give --minutes
rate: null           # the peak learning rate; it is lower for a longer run

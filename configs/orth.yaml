# An orthogonal dictionary learned from the image (Bao, Cai and Ji 2013).
# The values are the defaults. null: chosen from the task and the image.
format: 1
method: orth
patch_size: null       # 8; 12 to inpaint where over 65% is missing
                       # On a volume, cubes have 0.6 of this side
iterations: null       # 30; 40 to inpaint
train_patches: null    # 40000; 20000 in each iteration of inpainting
stride: null           # 1: every patch is used. Cubes step along all three axes, and at most touch
fixed_atoms: [0]       # atoms of the DCT, or of --model, that are not learned; 0 is the constant
                       # On a volume, they are atoms of the cube's 3-D DCT
learn_threshold: 3.5   # in sigmas
threshold: 2.7         # in sigmas
# Inpainting lowers its threshold between these multiples of the picture's standard deviation.
first_threshold: 1.5
last_threshold: 0.08
relaxation: 1.9        # 1 is the paper's step; up to 2 gets there sooner

# Enlarging by a cascade of anchored regressions.
# The values are the defaults. null: chosen from the task and the image.
format: 1
method: anchored
stages: null             # 2 to enlarge (fast: 1, best: 4); 4 to learn
back_projections: 0      # steps toward a result that reduces to the input (best: 1)
# For learning only:
atoms: 256               # anchors in each stage
iterations: 12           # of K-SVD
train_patches: 1000000

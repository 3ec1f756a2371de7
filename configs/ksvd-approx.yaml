# K-SVD with one power step for each atom (Rubinstein, Zibulevsky and Elad 2008).
# The values are the defaults.
format: 1
method: ksvd-approx
patch_size: 8
atoms: 256
iterations: 10
train_patches: 25000
stride: 1            # 1 uses every patch; 2 codes a quarter of them
noisy_weight: 30.0   # the noisy pixel is averaged in with this weight over sigma (0-255)
noise_gain: 1.15     # OMP stops when the residual's root mean square is this many sigmas
sparsity: null       # the most atoms for one patch; null for no limit

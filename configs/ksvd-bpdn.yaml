# K-SVD coded by the lasso (Xiao, Wen and Yan 2020).
# The values are the defaults.
format: 1
method: ksvd-bpdn
patch_size: 8
atoms: 256
iterations: 10
train_patches: 10000
stride: 1            # 1 uses every patch; 2 codes a quarter of them
noisy_weight: 30.0   # the noisy pixel is averaged in with this weight over sigma (0-255)
penalty: 4.0         # lambda of |y - Dx|^2 + lambda |x|_1, in sigmas

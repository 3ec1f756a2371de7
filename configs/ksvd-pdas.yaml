# K-SVD_P (Xiao, Wen and Yan 2020). ksvd-pdas-paper.yaml has the printed settings.
# The values are the defaults. null: chosen from the task and the image.
format: 1
method: ksvd-pdas
patch_size: null     # 8; 11 above sigma 60
atoms: 256
iterations: 10
train_patches: 10000
stride: 1            # 1 uses every patch; 2 codes a quarter of them
noisy_weight: 30.0   # the noisy pixel is averaged in with this weight over sigma (0-255)
sparsity: null       # atoms for each patch: 5 at sigma 15, 3 at 20, 2 at 25, 1 above 32
rounds: 8            # the most changes of the active set

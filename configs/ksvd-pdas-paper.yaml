# K-SVD_P as Xiao, Wen and Yan (2020) print it. At low noise these settings keep most of the
# noise, and do not reach the paper's own figures; see docs/methods.md.
format: 1
method: ksvd-pdas
patch_size: 8
iterations: 10
train_patches: 500
sparsity: 15   # Table 1: 20 at sigma 15 and 20, 15 at 25, 2 from 50

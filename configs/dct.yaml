# Hard thresholding in a fixed DCT.
# The values are the defaults.
format: 1
method: dct
patch_size: 8
threshold: 2.7   # in sigmas
stride: 1        # 1 uses every patch; 2 takes a quarter of the time

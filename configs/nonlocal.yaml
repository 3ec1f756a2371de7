# Groups of similar patches, each filtered in its own orthogonal dictionary.
# The values are the defaults, and would override a --preset. null: chosen from the noise.
format: 1
method: nonlocal
patch_size: null     # 5 to 10, rising with sigma; early rounds use larger patches
stride: null         # between the patches that get a group; 5 to 8
group_size: 40
search_radius: 14    # in pixels; most searches reach farther
iterations: 6        # rounds of filtering; inpainting takes four steps for each
texture: 0.8         # the grain borrowed for wide holes; 0 leaves them smooth, for the best PSNR

# Bao, Cai and Ji, ICCV 2013, with its iteration counts. The paper's total times, in MATLAB, were
# 202.75, 98.35 and 2.02 s at 8x8, and 484.25, 206.49 and 12.11 s at 16x16. For orth, the product
# G V' is counted as coding, since it is formed while the codes are in the cache.
format: 1
title: "bao2013, Tables 2 and 3: time for each iteration, and in all"
images: [classic/barbara]
degradations: [{noise: 30}]
timings: true
relative_to: orth
cases:
  - name: 8x8
    methods:
      - method: ksvd
        params: {patch_size: 8, atoms: 256, iterations: 15}
        published: {barbara: [28.51]}
      - method: ksvd-approx
        params: {patch_size: 8, atoms: 256, iterations: 15}
        published: {barbara: [28.61]}
      - method: orth
        params: {patch_size: 8, iterations: 30}
        published: {barbara: [28.44]}
  - name: 16x16
    methods:
      - method: ksvd
        params: {patch_size: 16, atoms: 1024, iterations: 15}
        published: {barbara: [27.86]}
      - method: ksvd-approx
        params: {patch_size: 16, atoms: 1024, iterations: 15}
        published: {barbara: [27.84]}
      - method: orth
        params: {patch_size: 16, iterations: 30}
        published: {barbara: [28.93]}

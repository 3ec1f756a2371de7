# Needs the `peers` extra. A method's time ratio is to B, one bm3d call on a 512x512 grey picture.
format: 3
title: The time of every method and preset, as a share of bm3d's
images: ["bundled:camera"]
relative_to: bm3d
cases:
  - degradations: [{noise: 25}]
    methods:
      - bm3d
      - {method: nonlocal, preset: fast}
      - nonlocal
      - {method: nonlocal, preset: best}
      - dct
      - orth
      - ksvd-approx
      - ksvd
      - {method: ksvd-pdas, note: retuned}
      - ksvd-bpdn
      - ksvd-multiscale
      - goal
  - degradations: [{missing: 0.5}, {missing: 0.8}]
    methods: [nonlocal, orth, goal]
  - degradations: [{reduce: 2}, {reduce: 3}, {reduce: 4}]
    methods: [cascade, {method: cascade, preset: best}, anchored, goal]

  # The solvers on matrices, each as a ratio to SPAMS's time. A learner's PSNR is that of its atoms.
  - &learning
    name: learning
    degradations: [{}]
    relative_to: spams-traindl
    methods:
      - spams-traindl
      - sklearn-dictionary
      - {method: dictrestore-ksvd, versus: spams-traindl, aims: {lead: 0}}
  - &coding
    name: coding
    degradations: [{noise: 25}]
    relative_to: spams-omp
    methods: [spams-omp, dictrestore-omp]
  - {<<: *learning, name: "learning, Barbara", needs_data: true, images: [classic/barbara]}
  - {<<: *coding, name: "coding, Barbara", needs_data: true, images: [classic/barbara]}

# Hawe, Kleinsteuber and Diepold, "Analysis operator learning and its application to image
# reconstruction", IEEE TIP 2013.
format: 1
title: "hawe2013, Tables I to III: GOAL denoising, inpainting and enlarging"
images: [classic/lena, classic/barbara, classic/man, classic/boat, classic/couple]
cases:
  - name: I
    degradations: [{noise: 5}, {noise: 10}, {noise: 20}, {noise: 25}, {noise: 30}]
    methods:
      - method: goal
        tolerance: {mean: 0.10}
        published:
          lena: [38.65, 35.58, 32.63, 31.65, 30.86]
          barbara: [37.96, 33.98, 30.17, 29.05, 27.93]
          man: [37.77, 33.88, 30.44, 29.43, 28.64]
          boat: [37.09, 33.72, 30.62, 29.61, 28.80]
          couple: [37.43, 33.75, 30.39, 29.32, 28.46]
  - name: II
    images: [classic/lena, classic/boat, classic/man]
    degradations: [{missing: 0.9}, {missing: 0.8}, {missing: 0.5}, {missing: 0.2}]
    methods:
      - method: goal
        tolerance: {mean: 0.20}
        published:
          lena: [28.57, 31.82, 37.75, 43.53]
          boat: [25.61, 28.55, 34.47, 41.04]
          man: [26.35, 28.93, 34.12, 40.15]
  - name: III
    degradations: [{reduce: 3}]
    methods:
      - method: goal
        tolerance: {mean: 0.10}
        published:
          barbara: [24.42]
          lena: [32.36]
          man: [29.48]
          boat: [28.25]
          couple: [27.79]
      - method: bicubic
        published:
          barbara: [24.13]
          lena: [30.81]
          man: [28.39]
          boat: [27.18]
          couple: [26.92]
  - name: Figure 8
    degradations: [{reduce: 3, noise: 8}]
    methods: [goal, anchored, bicubic]

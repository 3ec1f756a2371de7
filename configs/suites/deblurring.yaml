# The peers need the `peers` extra. Without it they are left out, with the limits against them.
format: 3
title: Deblurring, beside bm3d, Richardson-Lucy and Wiener
needs_data: true
optional: [bm3d-deblurring, richardson-lucy, wiener]
cases:
  - &wrapped
    name: known blur
    images: [set12/01, set12/02, set12/05]
    degradations: [{blur: blur/kernel2, outside: wrapped, noise: 2.55}]
    relative_to: bm3d-deblurring
    methods:
      - bm3d-deblurring
      - {method: cascade, versus: bm3d-deblurring, limits: {lead: 1}, mean_limits: {psnr: 33.0}}
  - <<: *wrapped
    degradations: [{blur: blur/kernel4, outside: wrapped, noise: 2.55}]
    methods:
      - bm3d-deblurring
      - {method: cascade, versus: bm3d-deblurring, limits: {lead: 1}, mean_limits: {psnr: 32.85}}
  - <<: *wrapped
    degradations: [{blur: blur/kernel4, noise: 2.55}]
    relative_to: null
    methods: [{method: cascade, mean_limits: {psnr: 31.4}}]

  # A picture's name is that of its scene, then that of its kernel.
  - &shots
    name: real shots, scene 1
    guided: true
    images: [1-1, 1-2, 1-3, 1-4, 1-5, 1-6, 1-7, 1-8]
    degradations: [{pair: {degraded: "blur/shot{}", clean: "blur/sharp{1}", psf: "blur/kernel{2}", as_is: true}}]
    scoring: {align: true, border: 20}
    methods:
      - richardson-lucy
      - {method: cascade, mean_limits: {psnr: 36.2}}
      - {method: cascade, psf: shake, limits: {gain: 0}, mean_limits: {psnr: 33}}
  - <<: *shots
    name: real shots, scene 2
    images: [2-1, 2-2, 2-3, 2-4, 2-5, 2-6, 2-7, 2-8]
    methods:
      - richardson-lucy
      - {method: cascade, mean_limits: {psnr: 35}}
      - {method: cascade, psf: shake, limits: {gain: 0}, mean_limits: {psnr: 33}}

  - &photographs
    name: soft
    needs_data: false
    as_file: true
    crop: 256
    scoring: {ceiling: 60}
    images: ["bundled:camera", "bundled:chelsea", "bundled:coffee"]
    degradations: [{blur: "gaussian:1.6", noise: 2}]
    methods:
      - {method: cascade, mean_limits: {gain: 3.4}}
      - {method: cascade, psf: soft, limits: {gain: 0}, mean_limits: {gain: 2}}
  - &sharp
    <<: *photographs
    name: sharp
    degradations: [{}]
    methods:
      - {method: cascade, psf: soft, limits: {psnr: 35}}
      - {method: cascade, psf: shake, limits: {psnr: 35}}
  - <<: *sharp
    name: sharp, with patterns
    needs_data: true
    guided: true
    crop: null
    images: [set12/09, set12/10, classic/fingerprint]

  - name: volume
    images: ["drawn:volume"]
    axes: ZYX
    scoring: {clip: false}
    degradations: [{blur: blur/bead_psf, outside: dark, photons: 1000}]
    methods:
      - {method: richardson-lucy, params: {iterations: 120}}  # on such volumes its best is 50 to 200
      - {method: cascade, versus: richardson-lucy, limits: {lead: 3}, aims: {signal: 0.05}}

  # As a lens and a sensor do it. The peers work in linear light too, at the settings that come
  # closest to the truth on each picture.
  - &best
    name: linear light
    needs_data: false
    crop: 192
    images: ["bundled:camera", "bundled:chelsea", "bundled:coffee"]
    degradations:
      - {blur: "disc:4", gamma: srgb, noise: 2}
      - {blur: "disc:4", gamma: srgb, noise: 2, jpeg: 92}
    methods:
      - &lucy {method: richardson-lucy, params: {iterations: [2, 4, 8, 15, 30, 60, 120]}}
      - &wiener {method: wiener, params: {balance: [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3]}}
      - {method: cascade, versus: richardson-lucy, limits: {gain: 2, lead: 0}}
      - {method: cascade, gamma: 1, note: ignores the tone curve}
  - <<: *best
    name: photons
    images: ["drawn:cells", "drawn:stars", "bundled:camera"]
    scoring: {clip: false}
    degradations: [{blur: "drawn:seeing", photons: 100}, {blur: "drawn:seeing", photons: 2000}]
    methods:
      - *lucy
      - *wiener
      - {method: cascade, versus: richardson-lucy, limits: {gain: 4}, aims: {lead: 0}}

# Every cell is a file, restored with no sigma as `dictrestore denoise FILE` would. The cases
# without `needs_data` use only built-in pictures.
format: 3
title: "Files as people have them: harm to clean pictures, kinds of noise, and old scans"
as_file: true
scoring: {ceiling: 60}
crop: 160
images: ["bundled:camera", "bundled:chelsea", "drawn:small-print", "drawn:line-art", "drawn:stars"]
methods: [nonlocal]
cases:
  - name: clean
    degradations: [{}]
    methods: [{method: nonlocal, limits: {psnr: 45, signal: 0.002}}]
  - name: white
    degradations: [{noise: 10}]
    methods: [{method: nonlocal, limits: {gain: 1.5}}]
  - name: photon
    images: ["bundled:camera", "drawn:stars"]
    degradations: [{photons: 4}, {photons: 100, read_noise: 1}]
    methods: [{method: nonlocal, limits: {gain: 5, signal: 0.02}}, gaussian-blur]
  - name: jpeg
    images: ["bundled:camera", "bundled:chelsea", "drawn:small-print"]
    degradations: [{jpeg: 20}, {jpeg: 75}, {noise: 10, jpeg: 60}]
    methods:
      - {method: nonlocal, limits: {gain: 0, signal: 0.02}}
      - {method: nonlocal, label: nonlocal told, noise: jpeg, limits: {gain: 0.4, signal: 0.02}}
  - name: impulse
    images: ["bundled:camera", "bundled:chelsea"]
    degradations: [{impulses: 0.05}, {noise: 10, impulses: 0.01}]
    methods: [{method: nonlocal, limits: {gain: 10, signal: 0.02}}, median]

  # Simulated instruments.
  - name: instruments
    images: ["drawn:cells"]
    scoring: &light {ceiling: 60, clip: false, signal_of_input: true}
    degradations: [{damage: scan-lines}, {damage: resampled}, {damage: vignetted}, {damage: stitched}]
    methods: [{method: nonlocal, versus: best-blur, limits: {lead: 1, signal: 0.01}}, best-blur]
  - name: instruments
    images: ["drawn:cells"]
    scoring: *light
    degradations: [{damage: photomultiplier}]
    methods: [&ahead {method: nonlocal, versus: best-blur, limits: {lead: 0.3, signal: 0.01}}, best-blur]
  - name: instruments
    images: ["drawn:land"]
    scoring: *light
    degradations: [{damage: speckle}]
    methods: [*ahead, {method: nonlocal, noise: speckle, versus: nonlocal, limits: {lead: 0}}, best-blur]
  - name: instruments
    images: ["drawn:cells"]
    scoring: *light
    degradations: [{damage: stripes}]
    methods:
      - {method: nonlocal, warns: stripes}
      - {method: nonlocal, noise: stripes, versus: best-blur, limits: {lead: 2.5}}
      - best-blur
  - name: instruments
    images: ["drawn:head"]
    crop: 192
    degradations: [{damage: rician}]
    methods: [{method: nonlocal, noise: rician, limits: {bias: 10}}]  # 0.4 of the noise's sigma

  # Pictures from the web.
  - name: web photo
    images: ["bundled:coffee"]
    degradations: [{damage: phone, jpeg: 85}]
    methods:
      - {method: nonlocal, versus: nonlocal noise=camera, limits: {lead: -0.5}}
      - {method: nonlocal, noise: camera, limits: {gain: 4}}
  - name: chalk
    images: ["drawn:chalk"]
    crop: null
    degradations: [{}]
    methods: [{method: nonlocal, limits: {psnr: 40}}]
  - name: jpeg as png
    images: ["bundled:coffee"]
    degradations: [{jpeg: 30, resave: png}, {jpeg: 30, resave: cropped png}]
    methods: [{method: nonlocal, limits: {gain: 0.8}}]
  - name: jpeg as png
    images: ["bundled:coffee"]
    crop: 256
    degradations: [{reduce: 2, jpeg: 30, resave: png}]
    methods: [{method: cascade, versus: lanczos, limits: {lead: 0.5}}, lanczos]

  # Where the scene is flat, no more may be left than the best blur leaves.
  - name: invents nothing
    images: ["drawn:flat", "drawn:half-empty"]
    crop: 128
    degradations:
      - {noise: 10}
      - {photons: 4}
      - {damage: photomultiplier}
      - {damage: scan-lines}
      - {damage: resampled}
      - {damage: vignetted}
      - {damage: stitched}
      - {damage: speckle}
      - {damage: phone}
    methods: &no-more [{method: nonlocal, versus: best-blur, limits: {structure: 1}}, best-blur]
  - name: invents nothing
    images: ["drawn:flat"]
    degradations: [{noise: 10, blank: 0.5}, {damage: photomultiplier, blank: 0.5}]
    methods: *no-more
  - name: invents nothing
    images: ["drawn:flat"]
    crop: 128
    degradations: [{damage: stripes}]
    methods: [{method: nonlocal, noise: stripes, versus: best-blur, limits: {structure: 1}}, best-blur]
  - name: invents nothing
    images: ["drawn:flat"]
    crop: 128
    degradations: [{damage: rician}]
    methods: [{method: nonlocal, noise: rician, versus: best-blur, limits: {structure: 1}}, best-blur]

  # Old scans.
  - name: dust
    images: &photographs ["bundled:camera", "bundled:chelsea", "bundled:coffee"]
    crop: 256
    degradations: [{damage: dust}]
    methods: [{method: nonlocal, mask_from: dust, limits: {gain: 3}, mean_limits: {gain: 8}}]
  # Some small details are still taken for dust. The limits hold what is reached.
  - name: no dust
    images: *photographs
    crop: 256
    degradations: [{}]
    methods: [{method: nonlocal, mask_from: dust, limits: {psnr: 28.5}, aims: {psnr: 34}, mean_limits: {psnr: 39.5}}]
  - name: infrared
    images: ["bundled:chelsea", "bundled:coffee"]
    degradations: [{damage: infrared}]
    methods: [{method: nonlocal, mask_from: infrared, limits: {gain: 8}}]
  - name: specks
    images: ["drawn:page"]
    crop: null
    degradations: [{damage: specks}]
    methods: [{method: nonlocal, noise: impulse, limits: {gain: 9}}]
  - name: halftone
    images: ["bundled:camera", "bundled:chelsea"]
    degradations: [{damage: halftone}]
    methods: [{method: nonlocal, noise: halftone, versus: best-blur, limits: {lead: 0.7}}, best-blur]
  - name: halftone
    images: ["bundled:camera"]
    degradations: [{damage: dither}]
    methods: [{method: nonlocal, noise: halftone, versus: best-blur, limits: {lead: 0.5}}, best-blur]
  - name: alpha  # the same outline as a grey picture, and as alpha
    images: ["drawn:page"]
    crop: 256
    degradations: [{reduce: 4}, {reduce: 4, damage: as-alpha}]
    methods: [{method: cascade, limits: {psnr: 18.4}}]  # 0.5 dB under what grey scores

  # Whole photographs.
  - name: clean, whole
    needs_data: true
    crop: null
    images: [kodak/*, set5/*]
    degradations: [{}]
    methods: [{method: nonlocal, limits: {psnr: 35, signal: 0.02}}]
  - name: photon, whole
    needs_data: true
    crop: null
    images: &classic5 [classic5/baboon, classic5/barbara, classic5/boats, classic5/lena, classic5/peppers]
    degradations: [{photons: 2}, {photons: 30, read_noise: 1}]
    methods: [{method: nonlocal, limits: {gain: 3, signal: 0.02}}, gaussian-blur]
  - name: jpeg, whole
    needs_data: true
    crop: null
    images: *classic5
    degradations: [{jpeg: 10}, {jpeg: 20}, {jpeg: 30}]
    methods: [{method: nonlocal, limits: {gain: 0.4, signal: 0.02}}]
  - name: jpeg, whole
    needs_data: true
    crop: null
    images: [kodak/*]
    degradations: [{jpeg: 75}, {jpeg: 95}]
    methods: [{method: nonlocal, limits: {gain: 0, signal: 0.02}}]
  - name: impulse, whole
    needs_data: true
    crop: null
    images: *classic5
    degradations: [{impulses: 0.05}]
    methods: [{method: nonlocal, limits: {gain: 15, signal: 0.02}}, median]

  # Real noise. The light is held to the noisy picture's, since some references are brighter.
  - &real
    name: real microscopes
    needs_data: true
    guided: true
    crop: null
    scoring: {signal_of_input: true}
    images:
      - real/microscopes/actin-20x-noise1
      - real/microscopes/mito-60x-noise2
      - real/microscopes/mito-confocal
      - real/microscopes/two-photon
      - real/microscopes/w2s-020_1
      - real/microscopes/w2s-035_1
      - real/microscopes/w2s-044_0
      - real/microscopes/w2s-077_2
      - real/microscopes/widefield
    degradations: [&as-is {pair: {degraded: "{}_real", clean: "{}_mean", as_is: true}}]
    methods:
      - {method: nonlocal, versus: best-blur, limits: {lead: -0.5, signal: 0.01}, mean_aims: {lead: 0.5}}
      - best-blur
  - <<: *real
    name: real confocal
    images: [real/confocal/BPAE_G, real/confocal/mice]
    methods: [{method: nonlocal, versus: best-blur, limits: {lead: 0, signal: 0.01}}, best-blur]
  # The limits and the aim for these means are what `--noise camera` scored in release 0.2.0.
  - &phones
    <<: *real
    name: real phones
    images: [real/phones/sidd0, real/phones/sidd4, real/phones/sidd9, real/phones/sidd11]
    methods: [{method: nonlocal, limits: &kept {gain: 0, signal: 0.01}, mean_limits: {psnr: 31.05}}]
  - <<: *phones
    degradations: [{pair: &pair {degraded: "{}_real", clean: "{}_mean"}, jpeg: 85}]
    methods: [{method: nonlocal, limits: *kept, mean_limits: {psnr: 31.26}}]
  - <<: *phones
    degradations: [{pair: *pair, grey: true}]
    methods: [{method: nonlocal, limits: *kept, mean_aims: {psnr: 33.95}}]
  # These are 0.2 dB (CC) and 0.1 dB (PolyU) over what that release scored with no options.
  - <<: *real
    name: real cameras, CC
    images:
      - real/cc/5dmark3_iso3200_1
      - real/cc/d600_iso3200_1
      - real/cc/d800_iso1600_1
      - real/cc/d800_iso3200_1
      - real/cc/d800_iso6400_1
    methods: [{method: nonlocal, limits: *kept, mean_aims: {psnr: 38.64}}]
  - &polyu
    <<: *real
    name: real cameras, PolyU  # JPEGs with their tables, but no EXIF
    images:
      - real/polyu/Canon5D2_5_160_6400_bicycle_10
      - real/polyu/Canon5D2_5_160_6400_circuit_11
      - real/polyu/Canon5D2_5_200_3200_fruit_11
      - real/polyu/Canon600D_4-5_125_1600_book_11
      - real/polyu/Canon80D_8_8_12800_printer_11
      - real/polyu/NikonD800_10_100_6400_planandsofa_2
      - real/polyu/NikonD800_5_100_4000_flower_1
      - real/polyu/NikonD800_8_100_6400_bulletin_3
      - real/polyu/Sony_4-5_125_3200_plant_10
      - real/polyu/Sony_4-5_125_6400_waterhouse_10
    methods: [{method: nonlocal, limits: *kept, mean_aims: {psnr: 36.78}}]
  - <<: *polyu
    degradations: [{pair: *pair}]  # as PNGs
    methods: [{method: nonlocal, limits: *kept, mean_limits: {psnr: 36.32}}]
  - <<: *real
    name: real cameras, whole  # with their EXIF and tables, then as PNGs
    images: [real/photos/Canon80D_print, real/photos/Nikon800_flowe]
    degradations: [*as-is, {pair: *pair}]
    methods: [{method: nonlocal, limits: *kept}]

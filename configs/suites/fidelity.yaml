# Both kinds of noise have a sigma of 10 on the background, which is the unit of the amplitudes.
# Every cell is a float TIFF, restored with no options. The `input` rows restore nothing: how far
# they are from the ideal is the measurement's own chance error.
format: 3
title: "What survives: flux, transients, channels and widths, at amplitudes in sigmas or photons"
scoring: {clip: false}
optional: [bm3d, bm4d, richardson-lucy]
degradations: [&gaussian {noise: 10, as_float: true}, &poisson {photons: 51, as_float: true}]
cases:
  - name: photometry
    images: ["drawn:star-grid"]
    methods: &picture
      - &input {method: gaussian-blur, label: input, params: {radius: 0}}
      - nonlocal
      - gaussian-blur
      - bm3d
  - name: widths
    images: ["drawn:filaments"]
    methods: *picture
  - name: events
    images: ["drawn:transients"]
    axes: TYX
    methods: &movie
      - *input
      - nonlocal
      - &separately {method: nonlocal, label: nonlocal separately, separately: true}
      - gaussian-blur
      - bm4d
  - name: channels
    images: ["drawn:stains"]
    axes: CYX
    methods:
      - *input
      - nonlocal
      - *separately
      - {method: gaussian-blur, label: gaussian-blur, separately: true}
      - {method: bm3d, label: bm3d, separately: true}
  - name: pure noise
    images: ["drawn:blank"]
    degradations: [*gaussian, {<<: *poisson, photons: 5}, *poisson, {<<: *poisson, photons: 510}]
    methods: *picture
  - name: pure noise in time
    images: ["drawn:blank-movie"]
    axes: TYX
    methods: *movie

  # A grey level is a photon here, and an amplitude is a source's flux.
  - name: deblurred stars
    images: ["drawn:points"]
    degradations: [{blur: "drawn:seeing", outside: wrapped, photons: 255, as_float: true}]
    methods: [cascade, richardson-lucy]
  - name: deblurred volume
    images: ["drawn:beads"]
    axes: ZYX
    degradations: [{blur: "drawn:widefield", outside: wrapped, photons: 255, as_float: true}]
    methods: [cascade]

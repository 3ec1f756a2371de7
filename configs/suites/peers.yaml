# Needs the `peers` extra. Peers get the true sigma, the same cores and their best settings; on
# real noise they get the one sigma that suits the whole set best.
format: 1
title: Our defaults beside bm3d, scikit-image, OpenCV, SPAMS and scikit-learn
relative_to: bm3d
cases:
  - name: Set12
    images: &set12
      [set12/01, set12/02, set12/03, set12/04, set12/05, set12/06, set12/07, 
      set12/08, set12/09, set12/10, set12/11, set12/12]
    degradations: [{noise: 25}]
    methods:
      - bm3d
      - skimage-nlm
      - opencv-nlm
      - dct
      - orth
      - ksvd
      - goal
      - {method: nonlocal, preset: fast}
      - nonlocal
      - {method: nonlocal, preset: best}
      - {method: nonlocal, label: nonlocal blind, blind: true}
  - name: Set12
    images: *set12
    degradations: [{noise: 15}, {noise: 50}]
    methods: [bm3d, nonlocal]
  - name: Kodak
    images: &kodak [kodak/kodim01, kodak/kodim03, kodak/kodim05]
    degradations: [{noise: 25}]
    methods: [bm3d, {method: nonlocal, preset: fast}, nonlocal, {method: nonlocal, preset: best}]
  - name: Kodak
    images: *kodak
    degradations: [{}]
    relative_to: null
    methods: [nonlocal]
  - name: CC
    guided: true
    images:
      - real/cc/5dmark3_iso3200_1
      - real/cc/d600_iso3200_1
      - real/cc/d800_iso1600_1
      - real/cc/d800_iso3200_1
      - real/cc/d800_iso6400_1
    degradations: &pairs [{pair: {degraded: "{}_real", clean: "{}_mean"}}]
    methods: [{method: bm3d, params: {sigma: 22}}, nonlocal]
  - name: PolyU
    guided: true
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
    degradations: *pairs
    methods: [{method: bm3d, params: {sigma: 18}}, nonlocal]
  - name: Inpainting
    images: &three [classic/barbara, classic/lena, classic/boat]
    degradations: [{missing: 0.5}, {missing: 0.8}]
    guided: [classic/barbara]
    relative_to: opencv-fsr
    methods: [opencv-fsr, orth, nonlocal]
  - name: Inpainting
    images: *three
    degradations: [{mask: text}, {mask: scratches}, {mask: holes}]
    relative_to: skimage-biharmonic
    methods: [skimage-biharmonic, orth, nonlocal]
  - name: OMP
    images: [classic/barbara]
    degradations: [{noise: 25}]
    relative_to: spams-omp
    methods: [spams-omp, sklearn-omp, dictrestore-omp]

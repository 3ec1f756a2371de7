# To renew the baseline: dictrestore bench .ci/pictures.yaml --data DIR --report .ci/pictures.json
format: 1
title: Cells of mairal2007, hawe2013 and the peers suite
cases:
  - images: [classic/house]
    degradations: [{noise: 25}]
    methods:
      - {method: ksvd-multiscale, published: {house: [32.75]}}
      - {method: nonlocal, preset: fast}
      - nonlocal
      - {method: nonlocal, preset: best}
      - {method: nonlocal, label: nonlocal blind, blind: true}
  - images: [classic/lena]
    degradations: [{noise: 20}, {missing: 0.8}, {reduce: 3}]
    methods: [{method: goal, published: {lena: [32.63, 31.82, 32.36]}}]
  - images: [classic/barbara]
    degradations: [{missing: 0.5}, {mask: text}]
    methods: [nonlocal, orth]
  - images: [kodak/kodim03]
    degradations: [{noise: 25}, {}]
    methods: [nonlocal]
  - images: [real/cc/d800_iso3200_1, real/polyu/Canon80D_8_8_12800_printer_11]
    degradations: [{pair: {degraded: "{}_real", clean: "{}_mean"}}]
    methods: [nonlocal]

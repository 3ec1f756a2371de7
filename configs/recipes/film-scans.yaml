# Scans of negatives and slides: dust, then the colour speckle and half of the grain.
format: 1
steps:
  - inpaint:
      mask_from: dust   # infrared is surer, if the scan has that channel and the film is not silver
  - denoise:
      grain: 0.5        # 1 keeps all of the grain, and removes only colour noise
